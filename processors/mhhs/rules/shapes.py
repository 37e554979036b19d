"""Load shapes, which stand in for missing import values (MDS 9.1)."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import polars as pl

from mhhs.rules.days import Ints, Mask, SettlementDay
from mhhs.rules.period_table import groups, row_of
from mhhs.rules.spans import Array

CATEGORY = ("market_segment", "connection_type", "quantity", "gsp_group", "domestic")
NO_SHAPE = -1

_BLANKED_BY_PREFERENCE = ((), ("domestic",), ("gsp_group",), ("gsp_group", "domestic"))


@dataclass(frozen=True)
class Shaped:
    """For each case and period: the shape's energy, and its place in `names` or `NO_SHAPE`."""

    wh: Ints
    source: Array
    names: pl.Series

    @property
    def found(self) -> Mask:
        return np.not_equal(self.source, NO_SHAPE)


def category_name() -> pl.Expr:
    return pl.concat_str([pl.col(part).fill_null("*") for part in CATEGORY], separator="/")


def shaped(cases: pl.DataFrame, load_shapes: pl.DataFrame, day: SettlementDay) -> Shaped:
    """A blank GSP group or domestic flag in a shape matches any. A named group wins first, then a named flag.

    A derived shape is used only where no published one matches.
    """
    rows = load_shapes.filter(pl.col("period_end").dt.epoch("us").is_in(day.period_ends))
    index = day.index(rows["period_end"].dt.epoch("us").to_numpy())
    categories, category = groups(rows.select(*CATEGORY, "derived"))
    names, name = groups(
        rows.select(category_name() + pl.when("derived").then(pl.lit(" (derived)")).otherwise(pl.lit("")))
    )
    # The extra last row is what a category that is not in the table finds.
    table_wh = np.zeros((len(categories) + 1, day.periods), np.int64)
    table_source = np.full(table_wh.shape, NO_SHAPE, np.int32)
    table_wh[category, index], table_source[category, index] = rows["wh"].to_numpy(), name

    wanted, case = groups(cases.select(CATEGORY))
    wh = np.zeros((len(wanted), day.periods), np.int64)
    source = np.full(wh.shape, NO_SHAPE, np.int32)
    for derived, blanked in product(sorted(set(categories["derived"])), _BLANKED_BY_PREFERENCE):
        blanks = (pl.lit(None, pl.String).alias(part) for part in blanked)
        row = row_of(wanted.with_columns(blanks, derived=derived), categories)
        wh = np.where(source == NO_SHAPE, table_wh[row], wh)
        source = np.where(source == NO_SHAPE, table_source[row], source)
    return Shaped(wh[case], source[case], names.to_series())
