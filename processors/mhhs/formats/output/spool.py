"""Messages that wait to be written in order, on disk when there are too many for memory."""

import uuid
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl

PIECE_ROWS = 500_000
"""About how many rows of a file are sorted and written at once."""

_MARKS_PER_PIECE = 50
_LEAST_ROW_BYTES = 8
_FRAME_OVERHEAD_BYTES = 10_000
_MESSAGES_PER_ROW_GROUP = 4096


@dataclass
class SortingSpool:
    """Takes batches in any order, and gives them back as pieces in the order of one field, the key.

    Each spill is a file sorted by the key, with a mark, a sample of the key, at even steps through its rows. The marks
    of all the files cut the keys into ranges of about equal size, and a piece is one range of every file.
    """

    key: str
    folder: Path
    messages: int = 0
    bytes_held: int = 0
    _held: list[pl.DataFrame] = field(default_factory=list)
    _files: list[Path] = field(default_factory=list)
    _marks: list[str] = field(default_factory=list)

    @property
    def is_small(self) -> bool:
        """If so, it gives one piece, and several such can be in memory as rows."""
        return not self._files and self.bytes_held <= PIECE_ROWS * _LEAST_ROW_BYTES

    def add(self, frame: pl.DataFrame) -> None:
        self._held.append(frame)
        self.messages += frame.height
        self.bytes_held += int(frame.estimated_size()) + _FRAME_OVERHEAD_BYTES

    def spill(self) -> None:
        if not self._held:
            return
        frame = pl.concat(self._held).sort(self.key)
        steps = _row_counts(frame).cum_sum() // (PIECE_ROWS // _MARKS_PER_PIECE)
        self._marks += frame[self.key].filter(steps > steps.shift(fill_value=0)).to_list()
        self._files.append(self.folder / f"{uuid.uuid4().hex}.parquet")
        frame.write_parquet(self._files[-1], compression="lz4", row_group_size=_MESSAGES_PER_ROW_GROUP)
        self._held, self.bytes_held = [], 0

    def pieces(self) -> Iterator[pl.DataFrame]:
        """All the messages. Those with the same key are in the same piece."""
        if self.is_small or (not self._files and sum(_row_counts(it).sum() for it in self._held) <= PIECE_ROWS):
            yield pl.concat(self._held)
            return
        self.spill()
        cuts = sorted(set(sorted(self._marks)[_MARKS_PER_PIECE::_MARKS_PER_PIECE]))
        for low, high in pairwise(["", *cuts, None]):
            key = pl.col(self.key)
            in_range = key >= pl.lit(low) if high is None else key.is_between(pl.lit(low), pl.lit(high), closed="left")
            yield pl.scan_parquet(self._files, glob=False, hive_partitioning=False).filter(in_range).collect()


def _row_counts(frame: pl.DataFrame) -> pl.Series:
    if "periods" in frame.columns and frame["periods"].dtype == pl.List:
        return frame["periods"].list.len().cast(pl.Int64)
    return pl.Series(np.ones(frame.height, np.int64))
