"""Working days: Monday to Friday, less the bank holidays of England and Wales."""

from datetime import date, timedelta
from functools import cache

_SATURDAY, _SUNDAY = 5, 6


@cache
def _bank_holidays(year: int) -> frozenset[date]:
    import holidays  # Slow to import, and most runs never need it.

    return frozenset(holidays.country_holidays("GB", subdiv="ENG", years=year))


def day_type(day: date) -> str:
    """DDE 3.14: what a reference day should share with the day of the event.

    Elexon's own list of day types was not available, so we tell four apart. A holiday at a weekend is a bank holiday.
    """
    if day in _bank_holidays(day.year):
        return "bank holiday"
    return {_SATURDAY: "Saturday", _SUNDAY: "Sunday"}.get(day.weekday(), "working day")


def working_days_after(day: date, count: int) -> date:
    """The working day that is `count` of them after `day`, which itself never counts."""
    while count > 0:
        day += timedelta(days=1)
        count -= day_type(day) == "working day"
    return day
