"""The standing data that a run uses, frozen for its day."""

from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property

import polars as pl

from mhhs.columns.arrays import dropping
from mhhs.columns.period_table import PeriodTable, by_period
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
    is_each_once = len(rows) < 2 or (len(thing) == 1 and rows[thing[0]].n_unique() == len(rows))
    return rows if is_each_once else rows.unique(thing, keep="last", maintain_order=True)


def for_run(rows: pl.DataFrame, run: str) -> pl.DataFrame:
    """Of each group and period: the row of a run's own type, else of the latest earlier type, else with no type."""
    if rows["run"].null_count() == len(rows):
        return dropping(rows, "run")
    rank = pl.col("run").replace_strict(RUN_TYPES, range(len(RUN_TYPES))).fill_null(-1)
    usable = rows.filter(rank <= RUN_TYPES.index(run)).sort(rank, maintain_order=True)
    return latest(usable, "gsp_group", "period").drop("run")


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
        return by_period(self["line_loss_factors"], FACTOR_OF, pl.col("billionths"), self.day.periods)

    @cached_property
    def load_shapes(self) -> LoadShapes:
        return LoadShapes(self["load_shapes"], self.day)

    def with_tables(self, **tables: pl.DataFrame) -> "Standing":
        return replace(self, tables=self.tables | tables)

    def on(self, day: SettlementDay) -> "Standing":
        return self if day == self.day else replace(self, day=day)
