"""The runs that a folder asks for."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from itertools import pairwise

import polars as pl

from mhhs.errors import InputError
from mhhs.formats.catalogue import frame_schema
from mhhs.formats.validation import normalised
from mhhs.formats.wording import counted, some
from mhhs.rules import codes
from mhhs.rules.days import DAY, MINUTE, day_start, local_day, moment

MOST_DEFAULT_RUNS = 1_500


@dataclass
class Extent:
    """The first reading's start and the last one's end."""

    start: int | None = None
    end: int | None = None

    @staticmethod
    def of_all(extents: Collection["Extent"]) -> "Extent":
        starts, ends = (it.start for it in extents), (it.end for it in extents)
        return Extent(min(filter(None, starts), default=None), max(filter(None, ends), default=None))

    @staticmethod
    def by_file(spans: pl.DataFrame) -> list[tuple[int, "Extent"]]:
        end, step = pl.col("first_end").to_physical(), pl.col("minutes").cast(pl.Int64) * MINUTE
        last_end = end + (pl.col("periods") - 1) * step
        ends = spans.select("file", "event", start=end - step, end=last_end).filter(event=codes.ACTIVE_POWER)
        extents = ends.group_by("file").agg(pl.col("start").min(), pl.col("end").max())
        return [(file, Extent(start, last)) for file, start, last in extents.iter_rows()]

    def partial_days(self) -> list[date]:
        """Those within which the readings begin or end."""
        days = {at: local_day(moment(at)) for at in (self.start, self.end) if at is not None}
        return sorted({day for at, day in days.items() if day_start(day) < at})

    def whole_days(self, known: "Extent | None" = None) -> list[date]:
        """So many days beyond those `known` that a year must have been mistyped are refused."""
        if self.start is None or self.end is None:
            return []
        first, after = (local_day(moment(at)) for at in (self.start, self.end))
        first += timedelta(days=day_start(first) < self.start)
        known_days = ((known.end or 0) - (known.start or 0)) // DAY if known else 0
        if (after - first).days - known_days > MOST_DEFAULT_RUNS:
            raise InputError(
                f"The readings run from {first} to {after}, which is more than {MOST_DEFAULT_RUNS:,} days. "
                "Look for a wrong year, or say what to settle with --day or a calendar."
            )
        return [first + timedelta(days=offset) for offset in range((after - first).days)]


def any_overlap(extents: Iterable[Extent]) -> bool:
    known = sorted((it.start, it.end) for it in extents if it.start is not None and it.end is not None)
    return any(start < end for (_, end), (start, _) in pairwise(known))


def days_left_out(extent: Extent, runs: pl.DataFrame) -> Iterator[str]:
    """For a folder with no calendar and no `--day`."""
    no_run = "There is no run to make: the readings cover no whole settlement day."
    if days := extent.partial_days():
        left_out = (
            f"{' and '.join(map(str, days))} got no run, because the readings begin or end part-way through. "
            f"Give {' '.join(f'--day {day}' for day in days)} to settle with defaults for the missing periods."
        )
        yield f"{left_out} Only the days given are then run." if runs.height else f"{no_run} {left_out}"
    elif runs.is_empty():
        yield f"{no_run} Give --day."


def early_runs(runs: pl.DataFrame) -> Iterator[str]:
    if (future := runs.filter(pl.col("run_at") > datetime.now(UTC))).height:
        entries = future.select("run", "settlement_day", "run_at").iter_rows()
        named = some([f"{run} of {day} at {at:%Y-%m-%dT%H:%MZ}" for run, day, at in entries], most=5)
        yield (
            f"The calendar has {counted(future.height, 'run')} dated in the future: {named}. Such a run is made all "
            "the same, from the input so far. Remove it from the calendar to leave it out."
        )


def runs_to_make(calendar: pl.DataFrame, days: Sequence[date], extent: Extent) -> pl.DataFrame:
    """The calendar's runs in the order of firing, then an SF run of each of `days`, or else of each whole day."""
    days = list(dict.fromkeys(days)) or ([] if calendar.height else extent.whole_days())
    entries = pl.DataFrame([{"settlement_day": day, "run": "SF"} for day in days], frame_schema("calendar"))
    entries, problems = normalised("calendar", entries)
    if problems.height:
        raise InputError(f"--day: {problems['cause'][0]}")
    return pl.concat([calendar.sort("run_at", nulls_last=True, maintain_order=True), entries], how="diagonal")
