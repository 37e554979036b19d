"""The settlement timetable: how many working days after a settlement day each of its runs falls."""

from collections.abc import Iterator, Mapping
from datetime import UTC, date, datetime, time, timedelta
from typing import NamedTuple

from mhhs.rules.days import LONDON
from mhhs.rules.working_days import working_days_after

PRESETS = {
    "current": {"II": 4, "SF": 15, "R1": 34, "R2": 79, "R3": 149, "RF": 287},
    "2027": {"II": 4, "SF": 7, "R1": 30, "RF": 84},
}
"""Roughly today's timetable, and the one planned from July 2027. Elexon's published calendar governs."""


USUAL_TIME = time(9)


class Entry(NamedTuple):
    settlement_day: date
    run: str
    run_at: datetime


def entries(first: date, last: date, timetable: Mapping[str, int], local_time: time) -> Iterator[Entry]:
    """The runs of each settlement day from `first` to `last`, at a local clock time on their working days."""
    runs = sorted(timetable.items(), key=lambda run: run[1])
    for offset in range((last - first).days + 1):
        day = first + timedelta(days=offset)
        for run, working_days in runs:
            run_at = datetime.combine(working_days_after(day, working_days), local_time, LONDON)
            yield Entry(day, run, run_at.astimezone(UTC))
