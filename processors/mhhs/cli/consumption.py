"""`mhhs consumption` and `mhhs annual-consumption`: a table with rows for each MPAN."""

from pathlib import Path
from typing import Annotated

import typer

from mhhs.analysis.consumption import annual, by_class
from mhhs.cli import _source
from mhhs.cli._reading import day_of
from mhhs.errors import InputError
from mhhs.formats.folder import read_mpans
from mhhs.formats.output.single import write_messages

Out = Annotated[Path | None, typer.Option(help="The CSV or Parquet file to write. Without it, CSV is printed.")]


@_source.with_where("day")
def consumption(
    folder: _source.Folder = None,
    day: _source.Day = None,
    run: _source.Run = None,
    now: _source.Now = False,
    mpan: Annotated[list[str] | None, typer.Option(help="Only this MPAN. May be repeated.")] = None,
    mpans: Annotated[Path | None, typer.Option(help="Only the MPANs that this file lists.")] = None,
    out: Out = None,
    *,
    where: _source.Where,
) -> None:
    """List what a run settled for each MPAN: consumption and losses, by class and period.

    Example: `mhhs consumption january --run 2025-01-15/SF --out by-mpan.parquet`
    """
    wanted = [*map(_source.checked_mpan, mpan or ()), *(read_mpans(mpans, where.reading.table) if mpans else ())]
    if mpans and not wanted:
        raise InputError(f"{mpans} lists no MPAN.")
    with where.as_of(folder, day, run, now) as as_of:
        if not write_messages("mpan_consumption", by_class(as_of, wanted), out):
            raise InputError(f"nothing is settled for {'those MPANs' if wanted else 'any MPAN'} in {as_of.title}.")
        if run is None and not now:
            _source.tell([f"These figures are of {as_of.title}."])


@_source.with_where("day", "derive_load_shapes")
def annual_consumption(
    day: Annotated[str, typer.Option(metavar="YYYY-MM-DD", help="The last of the 365 days.")],
    folder: _source.Folder = None,
    out: Out = None,
    *,
    where: _source.Where,
) -> None:
    """List each energised MPAN's consumption over a year, with its quality code.

    Example: `mhhs annual-consumption january --day 2025-01-31 --out annual.csv`
    """
    last_day, notes = day_of(day), list[str]()
    with where.opened(folder, last_day) as source:
        if not write_messages("annual_consumption", annual(source, last_day, notes), out):
            raise InputError(f"no MPAN is registered and energised at the end of {last_day}.")
    for note in notes:
        _source.warn(note)
