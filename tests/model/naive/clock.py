"""Days, periods and rounding."""

from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from fractions import Fraction
from functools import cache
from zoneinfo import ZoneInfo

LONDON = ZoneInfo("Europe/London")
TICK = timedelta(microseconds=1)
ONE_DAY = timedelta(days=1)


def minutes(count: int) -> timedelta:
    return timedelta(minutes=count)


@cache
def midnight(day: date) -> datetime:
    return datetime.combine(day, time(), LONDON).astimezone(UTC)


def day_at(moment: datetime) -> date:
    return moment.astimezone(LONDON).date()


def day_of_period(end: datetime) -> date:
    return day_at(end - TICK)


def noon_of_period(end: datetime) -> datetime:
    return datetime.combine((end - TICK).date(), time(12), UTC)


@cache
def period_ends(day: date, length: int) -> tuple[datetime, ...]:
    count = (midnight(day + ONE_DAY) - midnight(day)) // minutes(length)
    return tuple(midnight(day) + minutes(length * number) for number in range(1, count + 1))


def same_clock_period(end: datetime, length: int, other_day: date) -> datetime:
    """The end of the other day's first period that starts at the same local time, or else one clock hour later."""

    def clock(period_end: datetime) -> int:
        start = (period_end - minutes(length)).astimezone(LONDON)
        return 60 * start.hour + start.minute

    ends = period_ends(other_day, length)
    return next(other for later in (0, 60) for other in ends if clock(other) == clock(end) + later)


def rounded(value: Fraction | Decimal | int, decimals: int = 0) -> Decimal:
    """Half away from zero."""
    above, below = value.as_integer_ratio()
    whole, rest = divmod(abs(above) * 10**decimals, below)
    whole += 2 * rest >= below
    return Decimal(whole if above > 0 else -whole).scaleb(-decimals)
