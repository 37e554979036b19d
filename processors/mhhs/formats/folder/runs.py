"""The runs that a folder asks for."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import polars as pl

from mhhs.errors import InputError
from mhhs.formats.catalogue import frame_schema
from mhhs.formats.validation import normalised
from mhhs.rules import codes
from mhhs.rules.days import LONDON, MINUTE, day_start, moment

MOST_DEFAULT_RUNS = 1_500


@dataclass
class Extent:
    """The first reading's start and the last one's end."""

    start: int | None = None
    end: int | None = None

    def widen(self, spans: pl.DataFrame) -> None:
        end, step = pl.col("first_end").to_physical(), pl.col("minutes").cast(pl.Int64) * MINUTE
        active = pl.col("event") == codes.ACTIVE_POWER
        start, last = spans.select(
            start=(end - step).filter(active).min(),
            end=(end + (pl.col("wh").list.len().cast(pl.Int64) - 1) * step).filter(active).max(),
        ).row(0)
        if start is not None:
            self.start, self.end = min(start, self.start or start), max(last, self.end or last)

    def whole_days(self) -> list[date]:
        if self.start is None or self.end is None:
            return []
        first, after = (moment(at).astimezone(LONDON).date() for at in (self.start, self.end))
        first += timedelta(days=day_start(first) < self.start)
        if (after - first).days > MOST_DEFAULT_RUNS:
            raise InputError(
                f"The readings run from {first} to {after}, which is more than {MOST_DEFAULT_RUNS:,} days. "
                "Look for a wrong year, or say what to settle with --day or a calendar."
            )
        return [first + timedelta(days=offset) for offset in range((after - first).days)]


def runs_to_make(calendar: pl.DataFrame, days: Sequence[date], extent: Extent) -> pl.DataFrame:
    """The calendar's runs in the order of firing, then an SF run of each of `days`, or else of each whole day."""
    days = list(dict.fromkeys(days)) or ([] if calendar.height else extent.whole_days())
    entries = pl.DataFrame([{"settlement_day": day, "run": "SF"} for day in days], frame_schema("calendar"))
    entries, problems = normalised("calendar", entries)
    if problems.height:
        raise InputError(f"--day: {problems['cause'][0]}")
    return pl.concat([calendar.sort("run_at", maintain_order=True), entries], how="diagonal")
