"""Rows that wait for their turn: in memory while they fit, and on disk after that."""

import io
import tempfile
import weakref
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from pathlib import Path
from typing import IO, TypeVar

import polars as pl

from mhhs.columns.arrays import size_of

Item = TypeVar("Item")

HELD_BYTES = 400 << 20
PORTION_BYTES = 100 << 20
_BUCKETS = 64
_FEW_ROWS = 10_000


class TurnSpool:
    """Keeps frames under a turn. They come back in portions, each with all the turn's rows of its MPANs, in order."""

    def __init__(self, work_dir: Path | None) -> None:
        self._work_dir = work_dir
        self._held: defaultdict[int, list[pl.DataFrame]] = defaultdict(list)
        self._held_bytes = 0
        self._stored: defaultdict[int, defaultdict[int, list[tuple[int, int]]]] = defaultdict(lambda: defaultdict(list))
        """The offset and length of each frame on disk, by turn and by bucket of MPANs."""

    def turns(self) -> set[int]:
        return self._held.keys() | self._stored.keys()

    def add(self, turn: int, rows: pl.DataFrame) -> None:
        if rows.height:
            self._held[turn].append(rows)
            self._held_bytes += size_of(rows)
        if self._held_bytes > HELD_BYTES:
            self._spill()

    def drop(self, *turns: int) -> None:
        for turn in turns:
            self._held_bytes -= sum(map(size_of, self._held.pop(turn, [])))
            self._stored.pop(turn, None)

    def portions(self, turn: int) -> Iterator[pl.DataFrame]:
        if turn not in self._stored:
            if turn in self._held:
                yield _joined(self._held[turn])
            return
        self._spill()
        stored = sorted(self._stored[turn].items())
        for buckets in _portioned(stored, lambda it: sum(size for _, size in it[1]), PORTION_BYTES):
            yield _joined([self._load(*extent) for _, extents in buckets for extent in extents])

    def _spill(self) -> None:
        """A portion at a time, because sharing rows among the buckets copies them."""
        while self._held:
            turn, frames = self._held.popitem()
            for rows in map(_joined, _portioned(frames, size_of, PORTION_BYTES)):
                rows = rows.with_columns(bucket=pl.col("mpan").hash() % _BUCKETS)
                for (bucket,), part in rows.partition_by("bucket", include_key=False, as_dict=True).items():
                    offset = self._file.seek(0, io.SEEK_END)
                    self._file.write(part.write_ipc_stream(None).getbuffer())
                    self._stored[turn][bucket].append((offset, self._file.tell() - offset))
        self._held_bytes = 0

    def _load(self, offset: int, length: int) -> pl.DataFrame:
        self._file.seek(offset)
        return pl.read_ipc_stream(self._file.read(length))

    @cached_property
    def _file(self) -> IO[bytes]:
        """A file with no name, which goes when the spool or the process does."""
        if self._work_dir:
            self._work_dir.mkdir(parents=True, exist_ok=True)
        file = tempfile.TemporaryFile(dir=self._work_dir)  # noqa: SIM115
        weakref.finalize(self, file.close)
        return file


def small_ones_joined(frames: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """In the same order. Finding a frame its turn has a fixed cost."""
    return (_joined(some).rechunk() if len(some) > 1 else some[0] for some in _portioned(frames, len, _FEW_ROWS))


def _portioned(items: Iterable[Item], weigh: Callable[[Item], int], enough: int) -> Iterator[list[Item]]:
    some, size = [], 0
    for item in items:
        some.append(item)
        if (size := size + weigh(item)) >= enough:
            yield some
            some, size = [], 0
    if some:
        yield some


def _joined(frames: list[pl.DataFrame]) -> pl.DataFrame:
    return pl.concat(frames, how="diagonal_relaxed")
