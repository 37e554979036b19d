"""A lasting rise in the share of energy that is estimated or defaulted.

Like is compared with like. A young day always has more defaults than an old one, whose late readings are in, so each
type of run is judged alone. A day may have several runs of a type: the rise must show in its first, or it is only
youth, and in its last, or it has been mended.
"""

from collections.abc import Iterable
from datetime import date
from fractions import Fraction
from itertools import groupby
from typing import Literal, NamedTuple

from mhhs.reporting.history import History
from mhhs.reporting.runs import Energy
from mhhs.rules.codes import RUN_TYPES

RECENT_DAYS = 7
_TIMES, _MORE = 2, Fraction(1, 100)

Part = Literal["defaulted", "estimated"]


class Rise(NamedTuple):
    run: str
    month: date
    """The first day of the month that had the lowest share."""
    before: Energy
    last_day: date
    recent: Energy


def rise(history: History, part: Part) -> Rise | None:
    """Of the types of run that show one, the last to have reached the latest day."""
    first: dict[str, dict[date, Energy]] = {}
    last: dict[str, dict[date, Energy]] = {}
    for run in history.runs.values():
        if run.settled and run.energy.total:
            first.setdefault(run.id.run, {}).setdefault(run.id.settlement_day, run.energy)
            last.setdefault(run.id.run, {})[run.id.settlement_day] = run.energy
    rises = (found for run in last if _rise(run, first[run], part) and (found := _rise(run, last[run], part)))
    return max(rises, key=lambda found: (found.last_day, RUN_TYPES.index(found.run)), default=None)


def by_month(days: Iterable[tuple[date, Energy]]) -> dict[date, list[Energy]]:
    """`days` are in order."""
    return {month: [wh for _, wh in some] for month, some in groupby(days, lambda day: day[0].replace(day=1))}


def _rise(run: str, energies: dict[date, Energy], part: Part) -> Rise | None:
    """Every recent day has twice the share of the best earlier month, and a percentage point more."""

    def share(wh: Energy) -> Fraction:
        return Fraction(getattr(wh, part), wh.total)

    days = sorted(energies.items())
    earlier, recent = by_month(days[:-RECENT_DAYS]), [wh for _, wh in days[-RECENT_DAYS:]]
    months = {month: Energy.summed(some) for month, some in earlier.items() if len(some) >= RECENT_DAYS}
    if not months:
        return None
    month, before = min(months.items(), key=lambda month: share(month[1]))
    if min(map(share, recent)) < max(_TIMES * share(before), share(before) + _MORE):
        return None
    return Rise(run, month, before, days[-1][0], Energy.summed(recent))
