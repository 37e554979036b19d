"""`mhhs consumption` and `mhhs annual-consumption`: a table with rows for each MPAN."""

from pathlib import Path
from typing import Annotated

import typer

from mhhs.asking.by_mpan import annual_messages, consumption_messages
from mhhs.asking.saving import require_outside_a_store
from mhhs.asking.where import checked_mpan
from mhhs.cli import _source
from mhhs.cli._reading import day_of
from mhhs.errors import InputError
from mhhs.formats.folder import read_mpans
from mhhs.formats.output.single import write_messages

Out = Annotated[Path | None, typer.Option(help="The CSV or Parquet file to write. Without it, CSV is printed.")]


@_source.with_where("day")
def consumption(
    folder: _source.FolderArgument = None,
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
    require_outside_a_store(out)
    wanted = [*map(checked_mpan, mpan or ()), *(read_mpans(mpans, where.reading.table) if mpans else ())]
    if mpans and not wanted:
        raise InputError(f"{mpans} lists no MPAN.")
    write_messages("mpan_consumption", consumption_messages(where, folder, day, run, now, wanted), out)


@_source.with_where("day", "derive_load_shapes")
def annual_consumption(
    day: Annotated[str, typer.Option(metavar="YYYY-MM-DD", help="The last of the 365 days.")],
    folder: _source.FolderArgument = None,
    out: Out = None,
    *,
    where: _source.Where,
) -> None:
    """List each energised MPAN's consumption over a year, with its quality code.

    Example: `mhhs annual-consumption january --day 2025-01-31 --out annual.csv`
    """
    require_outside_a_store(out)
    write_messages("annual_consumption", annual_messages(where, folder, day_of(day)), out)
