"""Load shapes, which stand in for missing import values."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product

import numpy as np
import polars as pl

from mhhs.columns.arrays import Array, Ints, Mask
from mhhs.columns.period_table import groups
from mhhs.rules.days import SettlementDay

CATEGORY = ("market_segment", "connection_type", "quantity", "gsp_group", "domestic")
NO_SHAPE = -1

_BLANKED_BY_PREFERENCE = ((), ("domestic",), ("gsp_group",), ("gsp_group", "domestic"))
_Category = tuple[str | bool | None, ...]


@dataclass(frozen=True)
class Shaped:
    """For each case and period: the shape's energy, and its place in `names` or `NO_SHAPE`, and its row in `flags`."""

    wh: Ints
    source: Array
    row: Array
    derived: Mask
    _categories: pl.DataFrame
    _rows: pl.DataFrame

    @cached_property
    def names(self) -> pl.Series:
        suffix = pl.when("derived").then(pl.lit(" (derived)")).otherwise(pl.lit(""))
        return self._categories.select(category_name() + suffix).to_series()

    @cached_property
    def flags(self) -> pl.Series:
        """Each value's published flag, if any. The last is for `NO_SHAPE`."""
        unflagged = pl.Series("shape_flag", dtype=pl.String).clear(len(self._rows))  # as in a barrier of release 0.1
        return self._rows.get_column("shape_flag", default=unflagged).extend_constant(None, 1)

    @property
    def found(self) -> Mask:
        return np.not_equal(self.source, NO_SHAPE)


def category_name() -> pl.Expr:
    return pl.concat_str([pl.col(part).fill_null("*") for part in CATEGORY], separator="/")


def shaped(cases: pl.DataFrame, load_shapes: pl.DataFrame, day: SettlementDay) -> Shaped:
    """LS, MDS 8.1, 9.1: a blank GSP group or domestic flag in a shape matches any.

    A named group wins first, then a named flag. A derived shape is used only where no published one matches.
    """
    ends = load_shapes["period_end"].dt.epoch("us").to_numpy()
    on_day = np.isin(ends, day.period_ends)
    rows, index = load_shapes if on_day.all() else load_shapes.filter(on_day), day.index(ends[on_day])
    categories, category = groups(rows[[*CATEGORY, "derived"]])
    # The extra last row is what a category that is not in the table finds.
    table = np.full((len(categories) + 1, day.periods), NO_SHAPE, np.int32)
    table[category, index] = np.arange(len(rows))

    wanted, case = groups(cases[list(CATEGORY)])
    row = np.full((len(wanted), day.periods), NO_SHAPE, np.int32)
    for choice in _choices(tuple(wanted.rows()), tuple(categories.rows())):
        row = np.where(row == NO_SHAPE, table[choice], row)
    wh, source = np.append(rows["wh"].to_numpy(), 0)[row], np.append(category, NO_SHAPE).astype(np.int32)[row]
    is_derived = np.append(rows["derived"].to_numpy(), False)[row]
    return Shaped(wh[case], source[case], row[case], is_derived[case], categories, rows)


@lru_cache(maxsize=16)
def _choices(cases: tuple[_Category, ...], categories: tuple[_Category, ...]) -> list[Ints]:
    """From the first choice to the last, each case's place among the categories, which end in whether it is derived."""
    numbers = {category: number for number, category in enumerate(categories)}
    choices = []
    for derived, blanked in product((False, True), _BLANKED_BY_PREFERENCE):
        named = (zip(CATEGORY, case, strict=True) for case in cases)
        keys = ((*(None if part in blanked else value for part, value in parts), derived) for parts in named)
        choices.append(np.array([numbers.get(key, NO_SHAPE) for key in keys], np.int64))
    return [choice for choice in choices if (choice != NO_SHAPE).any()]
