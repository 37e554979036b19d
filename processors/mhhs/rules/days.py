"""Settlement days and periods.

An instant is a whole number of microseconds since 1970, UTC. A period is known by its end, and belongs to the
settlement day and UTC date of the instant just before that end.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np

from mhhs.columns.arrays import Ints, ranges
from mhhs.columns.spans import Spans

MINUTE = 60_000_000
HOUR = 60 * MINUTE
DAY = 24 * HOUR

CLOCK_TOLERANCE = 100_000
"""How far two senders' clocks may differ before we trust them to say which message was published first."""

LONDON = ZoneInfo("Europe/London")
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def instant(moment: datetime) -> int:
    return (moment - EPOCH) // timedelta(microseconds=1)


def moment(at: int) -> datetime:
    return EPOCH + timedelta(microseconds=int(at))


def day_number(day: date) -> int:
    """Days since 1970, which is how columns hold a date."""
    return (day - EPOCH.date()).days


def day_of(number: int) -> date:
    return EPOCH.date() + timedelta(days=int(number))


@cache
def day_start(day: date) -> int:
    """The local midnight that starts a settlement day."""
    return instant(datetime.combine(day, time(), LONDON))


def settlement_days(period_ends: Ints) -> Ints:
    """MDS 4.1, 4.2: the number of the settlement day that each period belongs to."""
    if not len(period_ends):
        return period_ends
    first, last = int(period_ends.min()) // DAY - 1, int(period_ends.max()) // DAY + 1
    starts = np.array([day_start(day_of(number)) for number in range(first, last + 1)])
    return first - 1 + np.searchsorted(starts, period_ends, side="left")


def by_day(spans: Spans) -> Iterator[tuple[date, Spans]]:
    """Each settlement day, and the periods that belong to it."""
    first_day = settlement_days(spans.first_end)
    midnights = settlement_days(spans.last_end) - first_day
    days, which = np.unique(ranges(first_day + 1, midnights), return_inverse=True)
    instants = np.array([day_start(day_of(day)) for day in days], np.int64)[which]
    pieces = spans.cut(np.repeat(np.arange(len(spans)), midnights), instants)
    return ((day_of(number), some) for number, some in pieces.grouped(settlement_days(pieces.first_end)))


def local_day(moment: datetime) -> date:
    return moment.astimezone(LONDON).date()


def utc_noon(period_ends: Ints) -> Ints:
    """MDS 2.1: the data service's appointment is tested at 12:00 on each period's UTC date."""
    return (period_ends - 1) // DAY * DAY + 12 * HOUR


@dataclass(frozen=True)
class SettlementDay:
    """MDS 2.3, 4.6, 5.1 to 5.3: a local day in periods, 46, 48 or 50 of them at 30 minutes. Index 0 is period 1."""

    date: date
    minutes: int

    @property
    def start(self) -> int:
        return day_start(self.date)

    @property
    def end(self) -> int:
        return day_start(self.date + timedelta(days=1))

    @property
    def step(self) -> int:
        return self.minutes * MINUTE

    @property
    def periods(self) -> int:
        return (self.end - self.start) // self.step

    @property
    def period_ends(self) -> Ints:
        return self.start + self.step * np.arange(1, self.periods + 1)

    def index(self, period_ends: Ints) -> Ints:
        return (period_ends - self.start - 1) // self.step

    def clock_starts(self) -> list[time]:
        """The local time at which each period starts. An hour repeats in autumn and is absent in spring."""
        return [moment(end - self.step).astimezone(LONDON).time().replace(fold=0) for end in self.period_ends]
