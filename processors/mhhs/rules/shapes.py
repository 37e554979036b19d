"""Load shapes, which stand in for missing import values."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product

import numpy as np
import polars as pl

from mhhs.columns.arrays import Array, Ints, Mask, columns_of, repeated, then_null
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
        return self._categories.select(_NAME).to_series()

    @cached_property
    def flags(self) -> pl.Series:
        """Each value's published flag, if any. The last is for `NO_SHAPE`.

        As text, they would be more than half the bytes of a run's defaults.
        """
        unflagged = repeated("shape_flag", None, len(self._rows))  # as in a barrier of release 0.1
        flags = then_null(self._rows.get_column("shape_flag", default=unflagged))
        return flags.cast(pl.Enum(sorted({*flags.to_list()} - {None})))

    @property
    def found(self) -> Mask:
        return np.not_equal(self.source, NO_SHAPE)


def category_name() -> pl.Expr:
    return pl.concat_str([pl.col(part).fill_null("*") for part in CATEGORY], separator="/")


_NAME = category_name() + pl.when("derived").then(pl.lit(" (derived)")).otherwise(pl.lit(""))


class LoadShapes:
    """Those of one day."""

    def __init__(self, rows: pl.DataFrame, day: SettlementDay) -> None:
        ends = rows["period_end"].cast(pl.Int64).to_numpy()
        on_day = (ends > day.start) & (ends <= day.end) & ((ends - day.start) % day.step == 0)
        self._rows = rows if on_day.all() else rows.filter(on_day)
        self._categories, self._category = groups(columns_of(self._rows, [*CATEGORY, "derived"]))
        # The extra last row is what a category that is not in the table finds.
        self._table = np.full((len(self._categories) + 1, day.periods), NO_SHAPE, np.int32)
        self._table[self._category, day.index(ends[on_day])] = np.arange(len(self._rows))

    def shaped(self, cases: pl.DataFrame) -> Shaped:
        """LS, MDS 8.1, 9.1: a blank GSP group or domestic flag in a shape matches any.

        A named group wins first, then a named flag. A derived shape is used only where no published one matches.
        """
        wanted, case = groups(columns_of(cases, CATEGORY))
        row = np.full((len(wanted), self._table.shape[1]), NO_SHAPE, np.int32)
        for choice in _choices(tuple(wanted.rows()), tuple(self._categories.rows())):
            row = np.where(row == NO_SHAPE, self._table[choice], row)
        wh = np.append(self._rows["wh"].to_numpy(), 0)[row]
        source = np.append(self._category, NO_SHAPE).astype(np.int32)[row]
        is_derived = np.append(self._rows["derived"].to_numpy(), False)[row]
        return Shaped(wh[case], source[case], row[case], is_derived[case], self._categories, self._rows)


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
