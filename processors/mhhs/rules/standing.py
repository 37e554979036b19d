"""The standing data that a run uses, frozen for its day."""

from dataclasses import dataclass, field, replace
from datetime import date

import polars as pl

from mhhs.rules.days import SettlementDay
from mhhs.rules.shapes import CATEGORY

SAME_THING = {
    "parameters": ("name", "from_day"),
    "consumption_classes": ("component", "market_segment", "quantity", "connection_type", "quality"),
    "load_shapes": (*CATEGORY, "period_end", "derived"),
    "line_loss_factors": ("distributor", "llf_id", "settlement_day", "period"),
    "bm_units": ("bm_unit",),
    "additional_bm_units": ("mpan",),
    "storage_register": ("mpan",),
    "demand_control": ("event_id", "stage"),
    "system_prices": ("settlement_day", "period"),
    "reference_days": ("event_id", "settlement_day"),
    "non_bm_stor": ("event_id", "mpan", "settlement_day", "period"),
    "correction_factors": ("gsp_group", "settlement_day", "period"),
    "participants": ("dip_id",),
    "tariff_loss_factors": ("distributor", "duos_tariff"),
}
"""For each standing table, the columns in which two rows agree if they are about the same thing."""


def covering(rows: pl.DataFrame, day: date) -> pl.DataFrame:
    """The rows whose dates include the day. A blank date is open."""
    in_force = (pl.col("from_day") <= day).fill_null(True) & (pl.col("to_day") >= day).fill_null(True)
    return rows.filter(in_force).drop("from_day", "to_day")


def latest(rows: pl.DataFrame, *thing: str) -> pl.DataFrame:
    """A later row about the same thing replaces an earlier one."""
    return rows.unique(thing, keep="last", maintain_order=True) if len(rows) > 1 else rows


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

    def on(self, day: SettlementDay) -> "Standing":
        return replace(self, day=day)
