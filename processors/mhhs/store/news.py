"""What is new in a delivery's steps, and which days that may have changed.

People send a whole table again with a few more rows. Playing the old rows again would change no figure, and would
make the store grow with each delivery.
"""

from datetime import date, timedelta

import numpy as np
import polars as pl

from mhhs.formats.catalogue import topic
from mhhs.formats.history import Step, as_sent
from mhhs.rules.days import MINUTE, day_of, local_day, settlement_days
from mhhs.runs.standing_data import days_of
from mhhs.store.store import Store

_KEY = "registrations"
_LAST_LISTS = pl.Schema({"mpan": pl.Int64, "rows": pl.UInt32, "hash": pl.UInt64})
_OF_EVENTS = ("demand_control", "disconnections")
_LONGEST_EVENT = timedelta(7)
_UNDATED_REACH = timedelta(1)


class News:
    def __init__(self, store: Store) -> None:
        self._store, self._standing = store, store.engine.runs.standing_data
        self._days: set[date] = set()
        self._priced_days: set[date] = set()
        self._from = date.max
        self._has_events = False

    def of(self, step: Step) -> Step:
        """A step to the same effect, without rows that the store already holds."""
        name, rows = step.name, step.frame
        if name == "readings":
            self._note_readings(rows)
        elif name == "registrations":
            rows = self._new_registrations(as_sent(step).frame)
            for start in rows.select(pl.col("effective_from").min()).drop_nulls().to_series():
                self._from = min(self._from, local_day(start) - _UNDATED_REACH)
        elif name != "calendar":
            rows = rows if name == "disconnections" else self._standing.news_in(name, rows)
            if len(rows) and not topic(name).for_charges:
                self._note_standing(name, rows)
        return step if len(rows) == len(step.frame) else Step(name, rows)

    def may_have_changed(self, days: list[date]) -> list[date]:
        directed = self._standing.table("reference_days").select("settlement_day", "reference_day").rows()
        of_events = {
            day
            for day, reference in directed
            if self._has_events
            or self._touches(reference)
            or any(abs(priced - day) <= _LONGEST_EVENT for priced in self._priced_days)
        }
        return [day for day in days if self._touches(day) or day in of_events]

    def _touches(self, day: date) -> bool:
        return day in self._days or day >= self._from

    def _note_readings(self, messages: pl.DataFrame) -> None:
        spans = messages["spans"].explode(empty_as_null=False).struct.unnest()
        first = spans["first_end"].dt.epoch("us").to_numpy()
        last = first + (spans["wh"].list.len().to_numpy().astype(np.int64) - 1) * spans["minutes"].to_numpy() * MINUTE
        for start, end in pl.DataFrame([settlement_days(first), settlement_days(last)]).unique().rows():
            self._days.update(map(day_of, range(start, end + 1)))

    def _note_standing(self, name: str, rows: pl.DataFrame) -> None:
        if name in _OF_EVENTS:
            self._has_events = True
        elif topic(name).by_day:
            (self._priced_days if name == "system_prices" else self._days).update(days_of(rows).unique())
        elif "from_day" in rows.columns and not rows["from_day"].has_nulls() and name != "consumption_classes":
            self._from = min(self._from, *rows["from_day"])
        else:
            self._from = date.min

    def _new_registrations(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Where an MPAN's rows begin with the very list that it last had, only the rest are new."""
        last = self._store.blocks.rows_at([_KEY], _LAST_LISTS)
        so_far = (
            rows.select(pl.col("mpan").cast(pl.Int64), said=rows.hash_rows())
            .with_columns(rows=pl.int_range(1, pl.len() + 1, dtype=pl.UInt32).over("mpan"))
            .select("mpan", "rows", hash=pl.struct("said", "rows").hash().cum_sum().over("mpan"))
        )
        repeated = so_far.join(last, on=_LAST_LISTS.names(), how="semi").select("mpan", old="rows")
        is_new = so_far.join(repeated, on="mpan", how="left", maintain_order="left").select(
            pl.col("rows") > pl.col("old").fill_null(0)
        )
        self._store.blocks.put_rows(_KEY, pl.concat([last, so_far]).unique("mpan", keep="last"))
        return rows.filter(is_new.to_series())
