"""`mhhs calendar`."""

import re
import sys
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from mhhs.errors import InputError
from mhhs.rules.codes import ANNUAL_CONSUMPTION, RUN_TYPES
from mhhs.runs.timetable import PRESETS, USUAL_TIME, entries

_MOST_WORKING_DAYS = 2000
_YEARS = range(1990, 2091)


def calendar(
    first: Annotated[datetime, typer.Argument(formats=["%Y-%m-%d"], metavar="FIRST", help="The first settlement day.")],
    last: Annotated[
        datetime | None, typer.Argument(formats=["%Y-%m-%d"], metavar="LAST", help="The last, if there are several.")
    ] = None,
    timetable: Annotated[
        str, typer.Option(help="`current`, `2027`, or your own runs and working days, as in `II=4,SF=7`.")
    ] = "current",
    at: Annotated[
        datetime | None,
        typer.Option(formats=["%H:%M"], metavar="HH:MM", help="The local time of each run, if not 09:00."),
    ] = None,
    out: Annotated[Path | None, typer.Option(help="Write this file instead of printing.", dir_okay=False)] = None,
) -> None:
    """Make a run calendar from a timetable in working days.

    Weekends and the bank holidays of England and Wales are skipped. The presets are approximate, and Elexon's
    published calendar governs.

    Example: `mhhs calendar 2025-10-01 2025-10-31 --timetable 2027 --out calendar.csv`
    """
    first_day, last_day = first.date(), (last or first).date()
    if last_day < first_day:
        raise InputError(f"the last day, {last_day}, is before the first, {first_day}. Give the earlier one first.")
    if first_day.year not in _YEARS or last_day.year not in _YEARS:
        raise InputError(f"settlement days must be in the years {_YEARS[0]} to {_YEARS[-1]}. Check the dates.")
    runs = entries(first_day, last_day, _timetable(timetable), at.time() if at else USUAL_TIME)
    text = "settlement_day,run,run_at\n" + "".join(f"{day},{run},{due:%Y-%m-%dT%H:%M:%SZ}\n" for day, run, due in runs)
    if out:
        out.write_text(text, encoding="utf-8", newline="\n")
    else:
        sys.stdout.write(text)


def _timetable(text: str) -> dict[str, int]:
    if text.lower() in PRESETS:
        return PRESETS[text.lower()]
    runs = (*RUN_TYPES, ANNUAL_CONSUMPTION)
    timetable: dict[str, int] = {}
    for item in text.split(","):
        found = re.fullmatch(r"\s*(\w+)\s*=\s*(\d{1,9})\s*", item.upper())
        if not found or found[1] not in runs:
            raise InputError(
                f"--timetable: {item!r} is neither a preset ({', '.join(PRESETS)}) nor a run and its working days, "
                f"such as SF=15. The runs are {', '.join(runs)}."
            )
        if found[1] in timetable:
            raise InputError(f"--timetable: {found[1]} is given twice. Give each run once.")
        if not 1 <= int(found[2]) <= _MOST_WORKING_DAYS:
            raise InputError(f"--timetable: {found[1]} must be 1 to {_MOST_WORKING_DAYS} working days after the day.")
        timetable[found[1]] = int(found[2])
    return timetable
