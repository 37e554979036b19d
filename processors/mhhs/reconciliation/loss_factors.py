"""Finds the meters that Elexon has under another loss factor. Their consumption agrees, and only the losses differ.

Elexon's losses are rounded, so a fit is to within that rounding. No figure that is shown comes from these floats.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import log2

import numpy as np
import polars as pl

from mhhs.columns.arrays import Array, Ints
from mhhs.columns.period_table import PeriodTable, row_of
from mhhs.reconciliation.fingerprints import SPARE_BITS, resemblance
from mhhs.rules.arithmetic import BILLION
from mhhs.rules.standing import FACTOR_OF

FIRSTS_OF_A_PAIR = 12
MOST_TESTS = 50_000_000

Change = tuple[int, int]
"""A row of the meters, and a row of the factors."""


class LossFactors:
    def __init__(self, table: PeriodTable) -> None:
        """The last row is for an id that has no factors, which loses nothing."""
        self._keys = table.keys
        self.shares = np.pad(np.where(table["figure"] < 0, 0, table["figure"] / BILLION - 1), ((0, 1), (0, 0)))

    def rows_of(self, keys: pl.DataFrame) -> Ints:
        return row_of(keys[FACTOR_OF], self._keys) % len(self.shares)

    def others(self, distributors: pl.Series) -> Ints:
        """A row for each different set of factors that these distributors have."""
        own = np.append(np.flatnonzero(self._keys["distributor"].is_in(distributors.implode())), len(self._keys))
        return own[np.unique(self.shares[own], axis=0, return_index=True)[1]]

    def name(self, row: int) -> str:
        return f"loss factor id {self._keys['llf_id'][row]}" if row < len(self._keys) else "no loss factor"


@dataclass(frozen=True)
class LossSearch:
    wh: Ints
    """Of each meter in the cell."""
    own: Ints
    others: Ints
    shares: Array
    rounding: Array
    """How far Elexon's figure may be from the exact sum, in each period."""

    def effect(self, meter: Ints | int, factor: Ints | int) -> Array:
        change: Array = self.wh[meter] * (self.shares[factor] - self.shares[self.own[meter]])
        return change

    def ways(self, rest: Array) -> list[tuple[Change, ...]]:
        """Each change, or else each pair of changes, that accounts for what is left of the difference."""
        if not len(self.wh):
            return []
        size, choice_bits = np.abs(rest) / self.rounding, log2(len(self.wh) * len(self.others))
        bits = (1 + np.log2(size[size > 1])).sum()
        ways: list[tuple[Change, ...]] = (
            [(it,) for it in self._singles(rest)] if bits > choice_bits + SPARE_BITS else []
        )
        if ways or bits <= 2 * choice_bits + SPARE_BITS:
            return ways
        firsts = min(FIRSTS_OF_A_PAIR, MOST_TESTS // (len(self.wh) * len(self.others) ** 2))
        for meter in np.argsort(-np.abs(resemblance(self.wh, rest)))[:firsts].tolist():
            for factor in self.others.tolist():
                seconds = self._singles(rest - self.effect(meter, factor))
                ways += [((meter, factor), second) for second in seconds if second[0] != meter]
        return ways

    def _singles(self, rest: Array) -> Iterator[Change]:
        """The period with the largest difference rules out nearly all."""
        first, *periods = np.argsort(-np.abs(rest))
        near = self.wh[:, first, None] * (self.shares[self.others, first] - self.shares[self.own, first, None])
        meter, factor = np.nonzero(np.abs(near - rest[first]) <= self.rounding[first])
        factor = self.others[factor]
        for period in periods:
            change = self.wh[meter, period] * (self.shares[factor, period] - self.shares[self.own[meter], period])
            fits = np.abs(change - rest[period]) <= self.rounding[period]
            if not len(meter := meter[fits]):
                return iter(())
            factor = factor[fits]
        return zip(meter.tolist(), factor.tolist(), strict=True)
