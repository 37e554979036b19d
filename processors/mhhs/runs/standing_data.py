"""All the standing data received, and the rows of it that are in force on a day."""

import hashlib
from collections.abc import Iterable, Iterator
from datetime import date
from functools import cache
from itertools import pairwise
from os.path import commonprefix

import numpy as np
import polars as pl

from mhhs.blocks import Block
from mhhs.columns.arrays import rows_at, run_starts, stable_order
from mhhs.formats.catalogue import STANDING, row_schema, topic
from mhhs.rules import classes
from mhhs.rules.arithmetic import billionths
from mhhs.rules.days import settlement_days
from mhhs.rules.parameters import Parameters
from mhhs.rules.standing import covering, factors_by_id, for_run, latest
from mhhs.runs.state import StoredBlocks

MOST_BATCHES = 16
"""Of a table that is not filed by day. With more they become one, so that reading it does not slow with the years."""

_FACTORS = "line_loss_factors"
_BY_ID = "standing/factors_by_id"


class _FactorsById(Block):
    """A day's loss factors as its runs take them, which is a small fraction of the work of reading their rows."""

    KIND = "factors_by_id"
    made_from: str
    """The SHA-256 of the day's stored rows. Runs use this only while it matches them."""
    rows: pl.DataFrame


def days_of(rows: pl.DataFrame) -> pl.Series:
    """The settlement day of each row of a table that is filed by day."""
    if "settlement_day" in rows.columns:
        return rows["settlement_day"]
    return pl.Series(settlement_days(rows["period_end"].dt.epoch("us").to_numpy())).cast(pl.Date)


def _by_day(rows: pl.DataFrame) -> Iterator[tuple[date, pl.DataFrame]]:
    """Rows that are in the order of their days are not copied."""
    days = days_of(rows)
    if not days.is_sorted():
        order = stable_order(days.to_physical().to_numpy().astype(np.int64))
        rows, days = rows_at(rows, order), days[order]
    starts = np.flatnonzero(run_starts(days.to_physical().to_numpy())).tolist()
    return ((days[first], rows[first:end]) for first, end in pairwise([*starts, len(rows)]))


class StandingData:
    def __init__(self, stored: StoredBlocks) -> None:
        self._stored = stored

    @property
    def version(self) -> int:
        """How many batches have been received."""
        return self._stored.count("standing")

    def add(self, name: str, rows: pl.DataFrame) -> None:
        batch = f"{self._stored.next('standing'):012}"
        if not topic(name).by_day:
            if len(list(self._stored.state.keys(f"standing/{name}/"))) >= MOST_BATCHES:
                rows = pl.concat([self.table(name), rows], how="diagonal").unique(keep="last", maintain_order=True)
                self._stored.drop(f"standing/{name}/")
            self._stored.put_rows(f"standing/{name}/{batch}", rows)
            return
        for day, new in _by_day(rows):  # one record for a day, however many messages its rows came in
            in_force = latest(pl.concat([self.on(name, day), new], how="diagonal"), *topic(name).same_thing)
            self._stored.put_rows(f"standing/{name}/{day}", in_force)
            if name == _FACTORS:
                self._stored.put(f"{_BY_ID}/{day}", _FactorsById(self._digest(day), _by_id(in_force)))

    def news_in(self, name: str, rows: pl.DataFrame) -> pl.DataFrame:
        """Of rows that may have been received before, those that it takes to the same effect as all of them."""
        held = self.on(name, *days_of(rows).unique()) if topic(name).by_day else self.table(name)
        if held.is_empty():
            return rows
        rows = latest(rows, *topic(name).same_thing) if topic(name).by_day else rows
        new = rows.join(held, on=rows.columns, how="anti", nulls_equal=True, maintain_order="left")
        if topic(name).by_day:
            return new
        with_new, with_all = (pl.concat([held, some]).unique(keep="last", maintain_order=True) for some in (new, rows))
        return new if with_new.equals(with_all) else rows

    def table(self, name: str) -> pl.DataFrame:
        """Every row, in the order received; for a table that is filed by day, day by day."""
        return self._stored.rows(f"standing/{name}/", row_schema(name))

    def on(self, name: str, *days: date) -> pl.DataFrame:
        """The rows in force of a table that is filed by day."""
        return self._stored.rows_at([f"standing/{name}/{day}" for day in sorted(set(days))], row_schema(name))

    def days(self, name: str, first: date = date.min, last: date = date.max) -> list[date]:
        """The days for which a table that is filed by day has rows. Only the keys near the range are listed."""
        shared = commonprefix([str(first), str(last)])  # noqa: RUF071
        keys = self._stored.state.keys(f"standing/{name}/{shared}")
        return [day for key in keys if first <= (day := date.fromisoformat(key.rpartition("/")[2])) <= last]

    def parameters(self) -> Parameters:
        return Parameters().amended(self.table("parameters"))

    def participants(self) -> pl.DataFrame:
        return latest(self.table("participants"), *topic("participants").same_thing)

    def has_classes(self) -> bool:
        return self.has("consumption_classes")

    def has(self, name: str) -> bool:
        return any(True for _ in self._stored.state.keys(f"standing/{name}/"))

    def classes(self, day: date) -> pl.DataFrame:
        """With a row for each flag. They are the illustrative ones if no table has been loaded."""
        if not self.has_classes():
            return classes.illustrative_by_flag()
        return classes.by_flag(covering(self.table("consumption_classes"), day))

    def frozen(self, day: date, run: str, reference_days: Iterable[date]) -> dict[str, pl.DataFrame]:
        """MDS 2.4: the latest tables for a run's day, but for the disconnection lists."""
        tables = {
            "consumption_classes": self.classes(day),
            "load_shapes": self.on("load_shapes", day, *reference_days),
            _FACTORS: self._loss_factors(day),
            "bm_units": covering(self.table("bm_units"), day),
        }
        others = [name for name in STANDING if topic(name).in_barrier and name not in tables]
        others.sort(key=lambda name: topic(name).by_day)  # the order in which barriers have always had them
        return tables | {name: self.in_force(name, day, run) for name in others}

    def in_force(self, name: str, day: date, run: str) -> pl.DataFrame:
        """A table's rows for a run of this day and type."""
        rows = self.on(name, day) if topic(name).by_day else self.table(name)
        return _in_force(name, rows, day, run) if len(rows) else _none_in_force(name)

    def forget(self, day: date) -> None:
        """Drop a day's bulky rows."""
        for name in STANDING:
            if topic(name).dropped_with_day:
                self._stored.state.delete(f"standing/{name}/{day}")
        self._stored.state.delete(f"{_BY_ID}/{day}")

    def _loss_factors(self, day: date) -> pl.DataFrame:
        kept = self._stored.get(f"{_BY_ID}/{day}", _FactorsById)
        return kept.rows if kept and kept.made_from == self._digest(day) else _by_id(self.on(_FACTORS, day))

    def _digest(self, day: date) -> str:
        return hashlib.sha256(self._stored.state.get(f"standing/{_FACTORS}/{day}") or b"").hexdigest()


def _in_force(name: str, rows: pl.DataFrame, day: date, run: str) -> pl.DataFrame:
    if topic(name).by_day:
        return for_run(rows, run) if "run" in topic(name).columns else rows
    if "from_day" in topic(name).same_thing:  # what began last wins, in whatever order they came
        rows = rows.sort("from_day", maintain_order=True)
    thing = [column for column in topic(name).same_thing if column != "from_day"]
    return latest(covering(rows, day) if "to_day" in rows.columns else rows, *thing)


@cache
def _none_in_force(name: str) -> pl.DataFrame:
    """Most tables are empty, and then give the same for any day and run."""
    return _in_force(name, row_schema(name).to_frame(), date.min, "SF")


def _by_id(factors: pl.DataFrame) -> pl.DataFrame:
    return factors_by_id(factors.with_columns(billionths=billionths(pl.col("factor"))))
