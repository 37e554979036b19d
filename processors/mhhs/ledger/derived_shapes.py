"""Load shapes for users who have none: the mean of their own actual values. Elexon's method has no such step."""

import numpy as np
import polars as pl

from mhhs.columns.arrays import Array, Ints
from mhhs.columns.period_table import PeriodTable, row_of
from mhhs.rules.arithmetic import nearest
from mhhs.rules.settlement import actual, energised, usable

ENOUGH_VALUES = 10

KIND = ("market_segment", "connection_type", "gsp_group", "domestic")
_WIDER_AND_WIDER = (KIND, ("market_segment", "connection_type", "domestic"), KIND[:2], KIND[:1])


def actual_import(cells: PeriodTable) -> PeriodTable:
    """The sum and the count of actual import values, for each category."""
    return cells.where(energised & usable & actual & (pl.col("direction") == "I")).summed(KIND)


def mean_shapes(wanted: pl.DataFrame, values: PeriodTable) -> Ints:
    """For each wanted category and period, the mean of the first of these that exists. There must be some values.

    The narrowest category of its segment with enough values in the period; the narrowest with any; the narrowest with
    any on the day, over the whole day; all import in the period; all import over the whole day.
    """
    levels = [_sums(wanted, values, by) for by in _WIDER_AND_WIDER]
    everyone = [_sums(wanted.with_columns(all=True), values.with_keys(all=pl.lit(True)), ("all",))]
    candidates = [
        *((wh, count, ENOUGH_VALUES) for wh, count in levels),
        *((wh, count, 1) for wh, count in (*levels, *_over_the_day(levels), *everyone, *_over_the_day(everyone))),
    ]
    enough = [count >= least for _, count, least in candidates]
    wh, count = np.select(enough, [c[0] for c in candidates]), np.select(enough, [c[1] for c in candidates])
    return nearest(wh, count)


def _sums(wanted: pl.DataFrame, values: PeriodTable, by: tuple[str, ...]) -> tuple[Array, Array]:
    summed = values.summed(by)
    row = row_of(wanted.select(by), summed.keys)
    return summed.rows_or_zero("wh", row), summed.rows_or_zero("count", row)


def _over_the_day(levels: list[tuple[Array, Array]]) -> list[tuple[Array, Array]]:
    def spread(figure: Array) -> Array:
        return np.broadcast_to(figure.sum(axis=1, keepdims=True, dtype=np.int64), figure.shape)

    return [(spread(wh), spread(count)) for wh, count in levels]
