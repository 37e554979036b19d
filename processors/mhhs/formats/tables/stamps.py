"""One date or time, as ISO 8601 or as people in Britain write it."""

import re
from datetime import date, datetime, time, timedelta

from mhhs.rules.days import LONDON

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    spelling: number for number, name in enumerate(_MONTHS.split(), start=1) for spelling in (name, name[:3], name[:4])
}

SLASHED = r"^\s*(\d{1,2})[/.-](\d{1,2})[/.-]\d{2,4}\b"
"""A date whose first two numbers are a day and a month, in an order that it does not state."""

DRIFT = timedelta(milliseconds=10)
"""A sheet holds a time as a fraction of a day, so one that was filled down is out by up to this much."""

_OFFSETS = {"z": "+00", "utc": "+00", "gmt": "+00", "bst": "+01"}
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_DAY = r"(?P<day>\d{1,2})(?:st|nd|rd|th)?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_DATES = (
    r"(?P<year>\d{4})[-/.](?P<month>\d{1,2})[-/.](?P<day>\d{1,2})",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
    rf"(?P<first>\d{{1,2}})[/.](?P<second>\d{{1,2}})[/.]{_YEAR}",
    r"(?P<first>\d{1,2})-(?P<second>\d{1,2})-(?P<year>\d{4})",
    rf"{_DAY}[ /-]?(?P<month>[a-z]{{3,9}})[.,]?[ /-]?{_YEAR}",
    rf"(?P<month>[a-z]{{3,9}})\.? {_DAY},? (?P<year>\d{{4}})",
)
_TIME = (
    r"(?:(?:t|,? |:)(?P<hour>\d{1,2}(?=:)|\d\d):?(?P<minute>\d\d)(?::?(?P<seconds>\d\d)(?:[.,](?P<fraction>\d+))?)?"
    r" ?(?P<half>am|pm)? ?(?P<zone>z|utc|gmt|bst|[+-]\d\d(?::?[0-5]\d)?)?)?"
)
_SPELLINGS = [re.compile(_WEEKDAY + spelling + _TIME, re.ASCII) for spelling in _DATES]


def parse_stamp(text: str, *, day_first: bool = True) -> date | datetime:
    """A date if there is no time, and a naive time if there is no zone. A ValueError's text follows the value."""
    tidy = " ".join(text.lower().split())
    parts = next((match.groupdict() for spelling in _SPELLINGS if (match := spelling.fullmatch(tidy))), None)
    if parts is None:
        if re.fullmatch(r"\d{5}([.,]\d+)?", tidy):
            raise ValueError("is a spreadsheet's serial number. Format that column as dates, and save it again.")
        raise ValueError("is not a date or time. Write it like 2025-01-15 or 2025-01-15T00:30:00Z.")
    if "first" in parts:
        parts["day"], parts["month"] = (parts["first"], parts["second"])[:: 1 if day_first else -1]
    try:
        day = _date(parts)
        return day if parts["hour"] is None else _time_on(day, parts)
    except (ValueError, OverflowError):
        order = "" if "first" not in parts else f", read {'day' if day_first else 'month'} first (see --dates)"
        raise ValueError(f"is not a date or time that exists{order}.") from None


def in_london(clock: datetime) -> datetime:
    """A naive local time as an instant, unless a clock change makes it two instants or none."""
    earlier, later = (clock.replace(tzinfo=LONDON, fold=fold).utcoffset() or timedelta() for fold in (0, 1))
    if earlier > later:
        raise ValueError("came twice, as the clocks went back. Give its offset, or convert the file with mhhs import.")
    if earlier < later:
        raise ValueError("never came, as the clocks went forward. Are these times UTC (--clock utc)?")
    return clock.replace(tzinfo=LONDON)


def _date(parts: dict[str, str]) -> date:
    year = int(parts["year"])
    if len(parts["year"]) == 2:
        year += 1900 if year >= 69 else 2000
    return date(year, _MONTH_NUMBERS.get(parts["month"]) or int(parts["month"]), int(parts["day"]))


def _time_on(day: date, parts: dict[str, str]) -> datetime:
    hour, minute, second = int(parts["hour"]), int(parts["minute"]), int(parts["seconds"] or 0)
    microsecond = int((parts["fraction"] or "")[:6].ljust(6, "0"))
    if parts["half"]:
        if hour > 12:
            raise ValueError
        hour = hour % 12 + (12 if parts["half"] == "pm" else 0)
    if (hour, minute, second, microsecond) == (24, 0, 0, 0):
        day, hour = day + timedelta(days=1), 0
    zone = time.fromisoformat("00:00" + _OFFSETS.get(parts["zone"], parts["zone"] or "")).tzinfo
    return datetime.combine(day, time(hour, minute, second, microsecond, zone))
