"""One day, or the registry: where each of its pages is, among its pieces and the drafts of its next ones."""

import io
import uuid
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np

from mhhs.columns.arrays import Array, Ints, run_starts
from mhhs.errors import DamagedDataError
from mhhs.ledger.storage import pieces
from mhhs.ledger.storage.pieces import Directory, Piece

LEAST_IN_USE = 0.8
"""A piece with less than this share of its pages in use has them moved to a new one, and is dropped."""

SMALL_BYTES = 1 << 20
MOST_SMALL_PIECES = 8

_REPLACED = -1
_PLACE = np.dtype([("file", np.int32), ("length", np.int32), ("offset", np.int64)])
"""Where a page is. One that was never stored has no length."""


@dataclass
class _File:
    path: Path
    piece: Piece | None = None
    """None while it is a draft."""
    page_bytes: int = 0
    added: list[tuple[str, Ints, Ints]] = field(default_factory=list)
    """Of a draft: each batch's series, page numbers and lengths."""


class Section:
    """Pages that will be replaced and pages that never are go to different pieces, so the second are never moved."""

    def __init__(self, folder: Path, name: str, own: list[Piece], drafts: Path) -> None:
        self._folder, self._name, self._drafts_folder = folder, name, drafts
        self._files: list[_File] = []
        self._places: dict[str, Array] = {}
        self._drafts: dict[bool, int] = {}
        self.facts: dict[str, str] = {}
        self.is_changed = False
        for piece in own:
            file = _File(folder / pieces.file_of(name, piece), piece)
            directory = pieces.directory_of(file.path, piece)
            offsets = np.cumsum(directory.length) - directory.length
            for series, series_name in enumerate(directory.names):
                rows = directory.series == series
                self._place(
                    series_name, directory.number[rows], len(self._files), offsets[rows], directory.length[rows]
                )
            file.page_bytes, self.facts = int(directory.length.sum()), directory.facts
            self._files.append(file)

    def numbers(self, series: str) -> Ints:
        return np.flatnonzero(self._places[series]["length"]) if series in self._places else np.zeros(0, np.int64)

    def read(self, series: str, numbers: Ints) -> list[bytes]:
        places = self._places.get(series, np.zeros(0, _PLACE))
        if len(numbers) and (numbers.max() >= len(places) or not places["length"][numbers].all()):
            raise DamagedDataError(f"{self._folder / self._name} is damaged: pages of {series} are missing")
        places, pages = places[numbers], list[bytes]()
        is_apart = run_starts(places["file"]) | (places["offset"] != np.roll(places["offset"] + places["length"], 1))
        files, offsets, lengths = (places[name].tolist() for name in ("file", "offset", "length"))
        adjoining = pairwise([*np.flatnonzero(is_apart).tolist(), len(places)])
        for number, stretches in groupby(adjoining, key=lambda stretch: files[stretch[0]]):
            with self._files[number].path.open("rb") as file:
                for first, last in stretches:
                    file.seek(offsets[first])
                    pages += map(io.BytesIO(file.read(sum(lengths[first:last]))).read, lengths[first:last])
        return pages

    def write(self, series: str, pages: Iterable[tuple[int, bytes]], replaceable: bool) -> None:
        draft, numbers, lengths = self._files[self._draft(replaceable)], [], []
        with draft.path.open("ab", buffering=1 << 20) as file:
            for number, data in pages:
                numbers.append(number)
                lengths.append(file.write(data))
        added = series, np.array(numbers, np.int64), np.array(lengths, np.int64)
        offsets = draft.page_bytes + np.cumsum(lengths, dtype=np.int64) - added[2]
        self._place(series, added[1], self._drafts[replaceable], offsets, added[2])
        draft.added.append(added)
        draft.page_bytes += sum(lengths)
        self.is_changed = True

    def seal(self, durable: bool) -> list[Piece]:
        """Returns all the pieces that the section now needs. It must be opened again from them."""
        in_use = np.zeros(len(self._files), np.int64)
        for places in self._places.values():
            np.add.at(in_use, places["file"], places["length"])
        dropped = self._wasteful(in_use)
        self._drafts = {kind: number for kind, number in self._drafts.items() if number not in dropped}
        for series, places in list(self._places.items()):
            for number in dropped:
                if len(moved := np.flatnonzero((places["file"] == number) & (places["length"] > 0))):
                    is_replaceable = in_use[number] < self._files[number].page_bytes
                    self.write(series, self._numbered(series, moved), is_replaceable)
        last = self._draft(replaceable=True)
        kept = []
        for number in sorted(range(len(self._files)), key=lambda number: number == last):
            file = self._files[number]
            if number not in dropped:
                directory = self._directory(number, self.facts if number == last else {})
                kept.append(file.piece or pieces.seal(file.path, directory, self._folder, self._name, durable))
            elif not file.piece:
                file.path.unlink()
        return kept

    def _wasteful(self, in_use: Ints) -> list[int]:
        """The files that are much replaced or have nothing in use, and small pieces once there are many."""
        files = list(enumerate(self._files))
        dropped = {
            n for n, file in files if in_use[n] < LEAST_IN_USE * file.page_bytes or (file.piece and not in_use[n])
        }
        small = {n for n, file in files if file.piece and file.page_bytes < SMALL_BYTES} - dropped
        return sorted(dropped | small if len(small) > MOST_SMALL_PIECES else dropped)

    def _numbered(self, series: str, numbers: Ints) -> Iterator[tuple[int, bytes]]:
        for some in np.split(numbers, range(256, len(numbers), 256)):
            yield from zip(some.tolist(), self.read(series, some), strict=True)

    def _draft(self, replaceable: bool) -> int:
        if replaceable not in self._drafts:
            self._drafts[replaceable] = len(self._files)
            self._files.append(_File(self._drafts_folder / uuid.uuid4().hex))
        return self._drafts[replaceable]

    def _place(self, series: str, numbers: Ints, file: int, offsets: Ints, lengths: Ints) -> None:
        places = self._places.get(series, np.zeros(0, _PLACE))
        if (needed := numbers.max(initial=-1) + 1) > len(places):
            places = np.append(places, np.zeros(max(needed - len(places), len(places) // 2), _PLACE))
        places["file"][numbers], places["offset"][numbers], places["length"][numbers] = file, offsets, lengths
        self._places[series] = places

    def _directory(self, draft: int, facts: dict[str, str]) -> Directory:
        added = self._files[draft].added
        names = list(dict.fromkeys(name for name, _, _ in added))
        series, numbers, lengths = ([np.zeros(0, np.int64)] for _ in range(3))
        for name, its_numbers, its_lengths in added:
            is_here = self._places[name]["file"][its_numbers] == draft
            series.append(np.where(is_here, names.index(name), _REPLACED))
            numbers.append(its_numbers)
            lengths.append(its_lengths)
        return Directory(names, facts, *map(np.concatenate, (series, numbers, lengths)))
