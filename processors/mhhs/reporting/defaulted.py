"""How much each meter is defaulted, over the run that stands for each day."""

from collections import defaultdict
from datetime import date

import polars as pl

from mhhs.formats.run_id import RunId
from mhhs.runs.state import StoredBlocks

_SCHEMA = pl.Schema({"mpan": pl.Int64, "days": pl.Int64, "periods": pl.Int64, "wh": pl.Int64})
_FIGURES = pl.exclude("mpan")
_OF_A_MESSAGE = (
    pl.col("mpan").cast(pl.Int64),
    pl.lit(1, pl.Int64).alias("days"),
    pl.col("periods").list.len().cast(pl.Int64),
    pl.col("periods").list.eval(pl.element().struct.field("wh")).list.sum().alias("wh"),
)
_WAITING_ROWS = 500_000


class DefaultedMeters:
    """Each day's part of the total is kept too, packed, so that a later run of the day can take it out again."""

    def __init__(self, blocks: StoredBlocks, key: str) -> None:
        self._blocks, self._key = blocks, key
        self._waiting: defaultdict[RunId, list[pl.DataFrame]] = defaultdict(list)
        self._uncounted: dict[date, list[pl.DataFrame]] = {}
        """The defaults that now stand for a day. They wait, since a later run may replace them."""
        self._uncounted_rows = 0
        self._changes: list[pl.DataFrame] = []

    def add(self, run: RunId, messages: pl.DataFrame) -> None:
        """A run's defaults, which count for nothing until it stands."""
        self._waiting[run].append(messages.select_seq(_OF_A_MESSAGE))

    def stands(self, run: RunId, *, already: bool = False) -> None:
        """Count what was added for the run, in place of its day's earlier run. `already`: it stood before."""
        day, added = run.settlement_day, self._waiting.pop(run, [])
        if not already:
            self._uncounted[day] = []
        elif day not in self._uncounted:
            added = [self._part(day), *added]
        self._uncounted.setdefault(day, []).extend(added)
        self._uncounted_rows += sum(map(len, added))
        if self._uncounted_rows > _WAITING_ROWS:
            self.save()

    def forget(self, run: RunId) -> None:
        self._waiting.pop(run, None)

    def save(self) -> None:
        self._count()
        if self._changes:
            self._blocks.put_rows(self._key, self.totals())
            self._changes = []

    def totals(self) -> pl.DataFrame:
        """The days, periods and watt-hours of each MPAN that has any."""
        self._count()
        return _summed([self._blocks.rows_at([self._key], _SCHEMA), *self._changes]).filter(pl.col("days") > 0)

    def most(self, count: int) -> pl.DataFrame:
        """By periods, since a meter that exports is defaulted to no energy."""
        return self.totals().sort("periods", "wh", "mpan", descending=[True, True, False]).head(count)

    def _count(self) -> None:
        for day, frames in self._uncounted.items():
            if len(before := self._part(day)) or frames:
                now = _summed(frames).with_columns(days=pl.lit(1, pl.Int64))
                self._blocks.put_rows(f"{self._key}/{day}", now)
                self._changes += [before.with_columns(-_FIGURES), now]
        self._uncounted, self._uncounted_rows = {}, 0

    def _part(self, day: date) -> pl.DataFrame:
        return self._blocks.rows_at([f"{self._key}/{day}"], _SCHEMA)


def _summed(frames: list[pl.DataFrame]) -> pl.DataFrame:
    return pl.concat([_SCHEMA.to_frame(), *frames]).group_by("mpan").agg(_FIGURES.sum()).sort("mpan")
