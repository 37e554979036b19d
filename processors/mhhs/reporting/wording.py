"""Figures and times as people read them."""

from datetime import date, datetime
from decimal import Decimal

from mhhs.formats.wording import counted as counted
from mhhs.rules.days import LONDON, SettlementDay

NOTHING = "–"


def mwh(wh: int | None) -> str:
    """To the watt-hour, as in the files."""
    return NOTHING if wh is None else f"{Decimal(wh).scaleb(-6):,.6f}"


def energy(wh: int) -> str:
    """For a headline: three or four figures, in the unit that suits."""
    for unit, size in (("TWh", 10**12), ("GWh", 10**9), ("MWh", 10**6), ("kWh", 10**3)):
        if abs(wh) >= size:
            return f"{wh / size:,.{2 if abs(wh) < 10 * size else 1}f} {unit}"
    return f"{wh} Wh"


def share(part: int, whole: int) -> str:
    """A percentage that says 0 or 100 only when it is exactly so: one missing meter must not round away."""
    if not whole:
        return NOTHING
    percent = 100 * part / whole
    if part > 0 and percent < 0.1:
        return "<0.1%"
    if part < whole and percent > 99.9:
        return ">99.9%"
    return f"{percent:.1f}%"


def long_day(day: date) -> str:
    return f"{day:%A} {day.day} {day:%B %Y}"


def change(wh: int) -> str:
    return f"{'down' if wh < 0 else 'up'} {energy(abs(wh))}" if wh else "unchanged"


def clock_change(day: date) -> str:
    """A remark to follow the description of a day that is not 24 hours long."""
    hours = SettlementDay(day, 60).periods
    return {23: ", as the clocks go forward at 01:00", 25: ", as the clocks go back at 02:00"}.get(hours, "")


def clock_time(moment: datetime | None) -> str:
    """Local time with its zone, which tells the two autumn hours apart."""
    return NOTHING if moment is None else f"{moment.astimezone(LONDON):%Y-%m-%d %H:%M %Z}"


def printable(text: str) -> str:
    """Text from a file or message, with anything that could steer a terminal spelled out."""
    return "".join(character if character.isprintable() else ascii(character)[1:-1] for character in text)
