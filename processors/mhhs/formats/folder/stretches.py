"""Rows of readings without their repetition. A *head* is all of a row's cells but its period and value."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from mhhs.columns.arrays import Ints, dropping, size_of, stretch_starts
from mhhs.formats.tables import Chunk

OF_PERIOD = ("period_end", "kwh")
SHORTEST_MEAN_STRETCH = 4
"""With fewer rows than this to a stretch, a chunk's rows are scattered."""


@dataclass(frozen=True, kw_only=True)
class Stretches(Chunk):
    """Its `cells` are those `OF_PERIOD`. Adjacent rows with the same head are a stretch, whose head is kept once."""

    heads: pl.DataFrame
    lengths: Ints

    @staticmethod
    def of(chunk: Chunk) -> "Stretches":
        cells = dropping(chunk.cells, *OF_PERIOD)
        starts = stretch_starts(cells, SHORTEST_MEAN_STRETCH)
        firsts = np.arange(cells.height) if starts is None else starts
        heads = cells if len(firsts) == cells.height else cells[firsts]
        return Stretches.starting(replace(chunk, cells=chunk.cells[list(OF_PERIOD)]), heads, firsts)

    @staticmethod
    def starting(periods: Chunk, heads: pl.DataFrame, firsts: Ints) -> "Stretches":
        return Stretches(**vars(periods), heads=heads, lengths=np.diff(firsts, append=periods.cells.height))

    @staticmethod
    def together(parts: Sequence["Stretches"]) -> "Stretches":
        heads, lengths = pl.concat(part.heads for part in parts), np.concatenate([part.lengths for part in parts])
        return Stretches(**vars(Chunk.joined(parts)), heads=heads, lengths=lengths)

    @property
    def size_bytes(self) -> int:
        return size_of(self.cells) + size_of(self.heads) + 8 * (len(self.lines) + len(self.lengths))

    @property
    def is_scattered(self) -> bool:
        return self.heads.height * SHORTEST_MEAN_STRETCH > self.cells.height
