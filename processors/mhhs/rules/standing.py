"""The standing data that a run uses, frozen for its day."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property

import numpy as np
import polars as pl

from mhhs.columns.arrays import columns_of, distinct, dropping, widened
from mhhs.columns.period_table import PeriodTable, by_period, in_any_period
from mhhs.rules.codes import RUN_TYPES
from mhhs.rules.days import SettlementDay
from mhhs.rules.shapes import LoadShapes

FACTOR_OF = ("distributor", "llf_id")


def covering(rows: pl.DataFrame, day: date) -> pl.DataFrame:
    """The rows whose dates include the day. A blank date is open."""
    if rows["from_day"].count() or rows["to_day"].count():
        rows = rows.filter((pl.col("from_day") <= day).fill_null(True) & (pl.col("to_day") >= day).fill_null(True))
    return dropping(rows, "from_day", "to_day")


def latest(rows: pl.DataFrame, *thing: str) -> pl.DataFrame:
    """A later row about the same thing replaces an earlier one."""
    return rows if is_each_once(rows, thing) else rows.unique(thing, keep="last", maintain_order=True)


def is_each_once(rows: pl.DataFrame, thing: Sequence[str]) -> bool:
    """By their hashes, so very rarely it is False when they are."""
    return len(rows) < 2 or (bool(thing) and len(distinct(columns_of(rows, thing).hash_rows().to_numpy())) == len(rows))


def for_run(rows: pl.DataFrame, run: str) -> pl.DataFrame:
    """Of each group and period: the row of a run's own type, else of the latest earlier type, else with no type."""
    if rows["run"].null_count() == len(rows):
        return dropping(rows, "run")
    rank = pl.col("run").replace_strict(RUN_TYPES, range(len(RUN_TYPES))).fill_null(-1)
    usable = rows.filter(rank <= RUN_TYPES.index(run)).sort(rank, maintain_order=True)
    return latest(usable, "gsp_group", "period").drop("run")


def factors_by_id(rows: pl.DataFrame) -> pl.DataFrame:
    """From a row for each loss factor to a row for each id, with an array of `billionths`. −1 is no factor."""
    table = by_period(rows, FACTOR_OF, pl.col("billionths"), rows["period"].to_numpy().max(initial=1))
    return table.keys.hstack([pl.Series("billionths", table["figure"])])


def factor_rows(by_id: pl.DataFrame) -> pl.DataFrame:
    """A row for each loss factor again, sorted."""
    ids = by_id.sort(FACTOR_OF)
    factors = ids["billionths"].to_numpy()
    row, index = np.nonzero(factors >= 0)
    return ids[list(FACTOR_OF)][row].with_columns(period=index + 1, billionths=factors[row, index])


@dataclass(frozen=True)
class Event:
    """A demand control event that is to be settled. `start` and `end` are instants."""

    event_id: str
    start: int
    end: int
    reference_day: SettlementDay


@dataclass(frozen=True)
class Standing:
    """Each table holds the rows in force, one for each thing. `load_shapes` also covers the events' reference days."""

    day: SettlementDay
    tables: dict[str, pl.DataFrame]
    events: tuple[Event, ...] = field(default=())

    def __getitem__(self, table: str) -> pl.DataFrame:
        return self.tables[table]

    @cached_property
    def loss_factors(self) -> PeriodTable:
        """In billionths, for `looked_up`."""
        rows = self["line_loss_factors"]
        by_id = factors_by_id(rows) if "period" in rows.columns else rows  # as in blocks of version 1
        factors = widened(by_id["billionths"].to_numpy(), self.day.periods, -1)
        return PeriodTable(columns_of(by_id, FACTOR_OF), {"figure": factors}).where(in_any_period(factors >= 0))

    @cached_property
    def class_rows(self) -> pl.DataFrame:
        """A row for each class id and component. Of several in force, it is the latest."""
        return latest(self["consumption_classes"], "ccc_id", "component")

    @cached_property
    def load_shapes(self) -> LoadShapes:
        return LoadShapes(self["load_shapes"], self.day)

    def with_tables(self, **tables: pl.DataFrame) -> "Standing":
        return replace(self, tables=self.tables | tables)

    def on(self, day: SettlementDay) -> "Standing":
        return self if day == self.day else replace(self, day=day)
