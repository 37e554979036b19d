"""The columns of a row that holds a whole day."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

from mhhs.formats.meter_exports.headings import Heading, PeriodHeading
from mhhs.rules.codes import PERIOD_MINUTES

DAY_MINUTES = 1440
FEWEST_PERIODS = 23
_SPARE = r"(?i)\b(dst|extra|spare|clock change|long day)(\b|_|\d)|^\W*(24:[0-5][1-9]|24:[1-5]0|25:00)"


@dataclass(frozen=True)
class Columns:
    """Columns that hold the same thing: one for each period of a day, or just one that serves its whole row."""

    label: Heading
    """The words that they share."""
    headings: Sequence[Heading]
    """In the order of `periods`, and then any spare ones for autumn's extra hour."""
    periods: Sequence[PeriodHeading] = ()

    @classmethod
    def lone(cls, heading: Heading) -> "Columns":
        return cls(heading, [heading])

    @property
    def position(self) -> int:
        return min(heading.position for heading in self.headings)

    @property
    def is_clock(self) -> bool:
        return self.periods[0].is_clock

    @property
    def spare(self) -> Sequence[Heading]:
        return self.headings[len(self.periods) :]

    @property
    def repeats_in_place(self) -> bool:
        return self.spare[0].position < self.periods[-1].heading.position

    @property
    def edge(self) -> str | None:
        """Times that run up to the day's last midnight can only be ends. Others may be either."""
        return "end" if self.is_clock and self.periods[-1].number == DAY_MINUTES else self.label.edge

    @property
    def minutes(self) -> int:
        """Zero unless the columns are each period of a day, once."""
        numbers = [period.number for period in self.periods]
        for minutes in PERIOD_MINUTES:
            if self.is_clock:
                choices = [range(first, first + DAY_MINUTES, minutes) for first in (0, minutes)]
            else:
                choices = [range(1, hours * 60 // minutes + 1) for hours in (23, 24, 25)]
            if numbers in map(list, choices):
                return minutes
        return 0


def day_columns(headings: Sequence[Heading]) -> list[Columns]:
    """Runs of columns, long enough to be a day, whose headings differ only in a number or a time."""
    spare = [heading for heading in headings if re.search(_SPARE, heading.text)]
    families: dict[tuple[Heading, bool], list[PeriodHeading]] = defaultdict(list)
    for heading in headings:
        if heading not in spare and (period := heading.as_period()):
            families[period.label, period.is_clock].append(period)
    found = []
    for periods in families.values():
        seen: Counter[int] = Counter()
        copies: dict[int, list[PeriodHeading]] = defaultdict(list)
        for period in periods:
            copies[seen[period.number]].append(period)
            seen[period.number] += 1
        runs = [run for run in copies.values() if len(run) >= FEWEST_PERIODS]
        repeats = [period for run in copies.values() if len(run) < FEWEST_PERIODS for period in run]
        for run in runs:
            day = _in_order(run)
            extra = [period.heading for period in repeats if period.is_clock and 60 <= period.number <= 120]
            extra = extra or [heading for heading in spare if heading.is_flag == day.label.is_flag]
            if day.minutes and len(extra) * day.minutes == 60 and len(run) * day.minutes == DAY_MINUTES:
                day = replace(day, headings=[*day.headings, *extra])
            elif repeats:
                day = _in_order(run + repeats)
            found.append(day)
    return sorted(found, key=lambda day: day.position)


def beside(day: Columns, headings: Sequence[Heading]) -> list[Columns]:
    """The columns that come between a day's own, whatever they are headed."""
    positions = [heading.position for heading in day.headings]
    stride, found = abs(positions[1] - positions[0]), []
    for offset in range(1, stride):
        for shift in (offset, offset - stride):
            run = [headings[at + shift] for at in positions if 0 <= at + shift < len(headings)]
            labels = {re.sub(r"[\d\W_]+", " ", heading.text).strip() for heading in run[: len(day.periods)]}
            if len(run) >= len(day.periods) and len(labels) == 1:
                found.append(Columns(Heading(0, labels.pop()), run, day.periods))
                break
    return found


def _in_order(periods: list[PeriodHeading]) -> Columns:
    numbers = [period.number for period in periods]
    if not periods[0].is_clock and max(numbers) >= 2300:  # 30, 100, 130 and so on are times of day
        periods = [
            replace(period, is_clock=True, number=period.number // 100 * 60 + period.number % 100) for period in periods
        ]
    elif not periods[0].is_clock and min(numbers) == 0:
        periods = [replace(period, number=period.number + 1) for period in periods]
    if periods[0].is_clock:  # 23:59 is midnight, and so is a last 00:00 that follows the evening
        periods = [replace(period, number=period.number + (period.number % 5 == 4)) for period in periods]
        if periods[-1].number == 0 and periods[-2].number > periods[0].number:
            periods[-1] = replace(periods[-1], number=DAY_MINUTES)
    periods = sorted(periods, key=lambda period: period.number)
    return Columns(periods[0].label, [period.heading for period in periods], periods)
