"""Typed rows of readings in which nothing is amiss, in a form that needs no more work for each row."""

from dataclasses import dataclass
from decimal import Decimal

import numpy as np
import polars as pl

from mhhs.blocks import narrowed
from mhhs.columns.arrays import Array, Ints, ranges, rows_at, size_of
from mhhs.formats.fields import INSTANT
from mhhs.formats.folder.stretches import SHORTEST_MEAN_STRETCH, Stretches

_SAMPLE_ROWS = 1_000


@dataclass(frozen=True)
class EvenStretches:
    """In each stretch, the lines follow on and the periods end a `step` apart."""

    heads: pl.DataFrame
    lengths: Ints
    first_line: Ints
    first_end: Ints
    step: int
    wh: Array
    places: int
    """The decimals that the file's unit of energy has for a watt-hour."""
    share_read: float

    @staticmethod
    def of(rows: Stretches, ends: Ints, wh: Ints, places: int) -> "EvenStretches | None":
        """The rows have no line missing between them. None if too few of their periods follow on."""
        gaps = np.diff(ends)
        step = int(np.sort(gaps[:_SAMPLE_ROWS])[min(len(gaps), _SAMPLE_ROWS) // 2])
        if step <= 0:
            return None
        head_starts = np.cumsum(rows.lengths) - rows.lengths
        is_start = np.append(True, gaps != step)
        is_start[head_starts] = True
        starts = np.flatnonzero(is_start)
        if len(starts) * SHORTEST_MEAN_STRETCH > len(ends):
            return None
        heads = rows_at(rows.heads, np.searchsorted(head_starts, starts, side="right") - 1)
        lengths, first_line = np.diff(starts, append=len(ends)), starts + rows.lines[0]
        return EvenStretches(heads, lengths, first_line, ends[starts], step, narrowed(wh), places, rows.share_read)

    @property
    def size_bytes(self) -> int:
        return self.wh.nbytes + size_of(self.heads)

    def in_full(self) -> Stretches:
        """With a cell for each period and value again."""
        ends = np.repeat(self.first_end, self.lengths) + ranges(np.zeros_like(self.lengths), self.lengths) * self.step
        cells = pl.select(
            period_end=pl.Series(ends).cast(INSTANT),
            kwh=pl.Series(self.wh).cast(pl.Decimal(38, 0)) * pl.lit(Decimal(1).scaleb(-self.places)),
        )
        lines = pl.Series(ranges(self.first_line, self.lengths))
        return Stretches(cells, lines, self.share_read, heads=self.heads, lengths=self.lengths)


AnyStretches = Stretches | EvenStretches
