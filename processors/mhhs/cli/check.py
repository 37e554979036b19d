"""`mhhs check`: everything that is wrong with a folder, without settling it."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from mhhs.cli._reading import with_reading_options
from mhhs.errors import InputError
from mhhs.formats.folder import Folder
from mhhs.formats.folder.summary import MOST_LISTED
from mhhs.formats.read_options import ReadOptions
from mhhs.formats.wording import counted


@with_reading_options
def check(folder: Annotated[Path, typer.Argument(help="The settlement folder.")], *, reading: ReadOptions) -> None:
    """List all the problems of a folder at once, without settling it.

    The exit status is 0 if `mhhs settle` could read the folder with the same options, and 2 if not.

    Example: `mhhs check january`
    """
    read = Folder(folder, replace(reading, skip_bad_rows=True))
    summary = read.summary
    with summary.recording_refusal():
        for _ in read.steps():  # a message that is too long shows only once its rows have been put together
            pass
    for line in [*_contents(read), *summary.remarks(), *summary.refusals, *summary.skipped]:
        typer.echo(line)
    if len(summary.skipped) == MOST_LISTED:
        typer.echo(f"Only the first {MOST_LISTED:,} problems are listed.")
    bad_rows = f"{counted(summary.skipped_rows, 'row')} cannot be read"
    if summary.refusals or (summary.skipped_rows and not reading.skip_bad_rows):
        faults = [counted(len(summary.refusals), "fault") + " in whole files"] * bool(summary.refusals)
        raise InputError(f"{folder} cannot be settled: {' and '.join(faults + [bad_rows] * bool(summary.skipped))}.")
    typer.echo(f"{folder} can be read{f', though {bad_rows}' if summary.skipped else ''}.")


def _contents(read: Folder) -> list[str]:
    lines = [f"{rows:>13,}  {name}" for name, rows in sorted(read.summary.rows.items())]
    if read.runs.height:
        days = read.runs["settlement_day"].sort()
        lines.append(f"{read.runs.height:>13,}  runs to make, of {days[0]} to {days[-1]}")
    return lines
