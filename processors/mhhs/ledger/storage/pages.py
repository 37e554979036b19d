"""Named JSON facts, and named series of numbered pages. Each page is compressed, and has a checksum."""

import shutil
import tempfile
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from datetime import date
from pathlib import Path
from typing import TypeVar

import msgspec
import numpy as np
import zstandard

from mhhs import files
from mhhs.errors import DamagedDataError, MhhsError
from mhhs.ledger.storage.pieces import INDEX, REGISTRY, Piece, PieceIndex, file_of
from mhhs.ledger.storage.section import Section

Fact = TypeVar("Fact")

Fetch = Callable[[dict[str, Piece]], None]
"""Makes sure that these pieces are in the folder, at these paths."""

MOST_OPEN_SECTIONS = 80

_DRAFTS = "drafts"
_QUICKEST = -30
"""A level that still shrinks runs of zeros. Values hardly shrink at any level below 1."""


def section_of(name: str) -> str:
    """A name that begins like `day/2025-01-15/` belongs to that day, and any other to the registry."""
    kind, *rest = name.split("/")
    return rest[0] if kind == "day" else REGISTRY


class PageStore:
    """Nothing that is written counts until a commit, which adds pieces and then names them in a new index.

    A caller that gives the `index` keeps it: it stores the one that each commit leaves, and then calls `sweep`. With
    `scratch`, changes wait in that folder, or else the temporary one, and cannot be committed. So any number may read
    beside one writer. With `fetch`, a day's pieces need not be on disk until it is first used. A `temporary` store is
    compressed less.
    """

    def __init__(
        self,
        path: Path,
        durable: bool,
        index: PieceIndex | None = None,
        scratch: bool | Path = False,
        fetch: Fetch | None = None,
        temporary: bool = False,
    ) -> None:
        self._held: list[PieceIndex] = []
        self._unswept: set[str] = set()
        self._fetch = fetch
        self.path, self._durable, self._keeps_index, self._is_scratch = path, durable, index is None, scratch
        self._compressor = zstandard.ZstdCompressor(level=_QUICKEST if temporary else 1, write_checksum=True)
        self._decompressor = zstandard.ZstdDecompressor()
        self._sections: dict[str, Section] = {}
        with self._explained():
            self.index = index or self._stored_index()
            if scratch:
                self._drafts = Path(tempfile.gettempdir() if scratch is True else scratch, f"mhhs-{uuid.uuid4().hex}")
            else:
                self._drafts = path / _DRAFTS
                shutil.rmtree(self._drafts, ignore_errors=True)
                self._drafts.mkdir(parents=True)
            if self._keeps_index and not scratch:
                self.sweep()

    def fact(self, name: str, kind: type[Fact]) -> Fact | None:
        text = self._section(section_of(name)).facts.get(name)
        return None if text is None else msgspec.json.decode(text, type=kind)

    def fact_names(self, prefix: str) -> list[str]:
        """The prefix must say which section they are in."""
        return sorted(name for name in self._section(section_of(prefix)).facts if name.startswith(prefix))

    def days(self) -> list[date]:
        return sorted(map(date.fromisoformat, {*self.index.sections, *self._sections} - {REGISTRY}))

    def put_fact(self, name: str, value: object) -> None:
        section, text = self._section(section_of(name)), msgspec.json.encode(value).decode()
        if section.facts.get(name) != text:
            section.facts[name], section.is_changed = text, True

    def put_pages(self, series: str, pages: Iterable[tuple[int, bytes]], replaceable: bool = False) -> None:
        """`replaceable` says that these pages are likely to be written again."""
        compress = self._compressor.compress
        with self._explained():
            if self._is_scratch:
                self._drafts.mkdir(0o700, exist_ok=True)
            self._section(section_of(series)).write(series, ((n, compress(data)) for n, data in pages), replaceable)

    def pages(self, series: str, numbers: list[int]) -> list[bytes]:
        """These pages, which must exist."""
        with self._explained(series):
            found = self._section(section_of(series)).read(series, np.array(numbers, np.int64))
            return list(map(self._decompressor.decompress, found))

    def all_pages(self, series: str) -> Iterator[tuple[int, bytes]]:
        for number in self._section(section_of(series)).numbers(series).tolist():
            yield number, self.pages(series, [number])[0]

    def drop(self, day: date) -> None:
        self._sections.pop(str(day), None)
        self.index = PieceIndex(sections={name: own for name, own in self.index.sections.items() if name != str(day)})

    def commit(self) -> None:
        assert not self._is_scratch
        with self._explained():
            changed = [name for name, section in self._sections.items() if section.is_changed]
            sealed = {name: self._sections.pop(name).seal(self._durable) for name in changed}
            self.index = PieceIndex(sections=dict(sorted((self.index.sections | sealed).items())))
            for folder in [*(self.path / name for name in sealed), self.path] if self._durable else ():
                files.flush(folder)
            if self._keeps_index:
                self.index.write(self.path, self._durable)
                self.sweep({*sealed, *self._unswept})
                self._unswept.clear()

    def hold(self) -> PieceIndex:
        """The present index. Its pieces stay on disk for other readers, until the commit after its `release`."""
        self._held.append(self.index)
        return self.index

    def release(self, index: PieceIndex) -> None:
        self._held.remove(index)
        self._unswept.update(name for name, own in index.sections.items() if own != self.index.sections.get(name))

    def sweep(self, sections: Iterable[str] | None = None) -> None:
        """Delete the days that the index does not name, and the pieces that it does not: in these sections, or all."""
        indexes = [self.index, *self._held]
        for folder in self.path.iterdir():
            if folder.name != _DRAFTS and not any(folder.name in it.sections for it in indexes) and folder.is_dir():
                shutil.rmtree(folder, ignore_errors=True)
        for name in self.index.sections if sections is None else sections:
            named = {piece.sha256 for index in indexes for piece in index.sections.get(name, ())}
            for file in (self.path / name).glob("*.piece"):
                if file.stem not in named:
                    with suppress(PermissionError):  # on Windows, a reader has it open
                        file.unlink()

    def close(self) -> None:
        shutil.rmtree(self._drafts, ignore_errors=True)

    def _stored_index(self) -> PieceIndex:
        if (self.path / INDEX).exists():
            return PieceIndex.of((self.path / INDEX).read_bytes(), self.path / INDEX)
        return PieceIndex()

    def _section(self, name: str) -> Section:
        """The one used longest ago is forgotten when there are many, unless it has changes."""
        with self._explained():
            section = self._sections.pop(name, None) or self._opened(name)
        if len(self._sections) >= MOST_OPEN_SECTIONS:
            self._sections.pop(next((old for old, its in self._sections.items() if not its.is_changed), ""), None)
        self._sections[name] = section
        return section

    def _opened(self, name: str) -> Section:
        own = self.index.sections.get(name, [])
        if self._fetch:
            self._fetch({file_of(name, piece): piece for piece in own})
        return Section(self.path, name, own, self._drafts)

    @contextmanager
    def _explained(self, series: str = "") -> Iterator[None]:
        try:
            yield
        except zstandard.ZstdError as error:
            raise DamagedDataError(f"{self.path / section_of(series)} is damaged: {error}") from error
        except FileNotFoundError as error:
            raise DamagedDataError(f"{error.filename} is missing") from error
        except OSError as error:
            raise MhhsError(f"{self.path} cannot be used: {error}. Check the disk's space and access.") from error
