"""`mhhs diff`: what changed between two runs, or how a run differs from a volumes file."""

from contextlib import ExitStack
from datetime import date
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Annotated

import polars as pl
import typer

from mhhs.analysis import diff as analysis
from mhhs.cli import _source
from mhhs.errors import InputError
from mhhs.formats.folder import read_volumes
from mhhs.formats.output import write_table
from mhhs.formats.read_options import ReadOptions
from mhhs.terminal import differences

_SIDE = "A run, such as 2025-01-15/SF; or a volumes file, or the run folder that holds one."


@_source.with_where("day")
def diff(
    first: Annotated[str, typer.Argument(metavar="A", help=_SIDE)],
    second: Annotated[str, typer.Argument(metavar="B", help="The same. A run of A's day needs only its type.")],
    folder: Annotated[
        Path | None, typer.Option(help="The settlement folder of the runs. Leave it out to ask a store or a stack.")
    ] = None,
    day: _source.Day = None,
    tolerance: Annotated[str, typer.Option(metavar="MWH", help="With a file: allow this much in each cell.")] = "0",
    top: Annotated[int, typer.Option(min=1, help="How many rows to show.")] = 20,
    out: Annotated[Path | None, typer.Option(help="Also write every row to this CSV or Parquet file.")] = None,
    *,
    where: _source.Where,
) -> None:
    """Split the change between two runs into its causes, or check a run against someone else's volumes.

    With a file, the exit status is 1 if any cell differs by more than the tolerance.

    Example: `mhhs diff 2025-01-15/II SF --folder january`

    Example: `mhhs diff results/2025-01-15/SF-1 official.csv --tolerance 0.001`
    """
    allowed_wh, sides = _watt_hours(tolerance), (first, second)
    has_source = any(each is not None for each in (folder, where.store, where.kafka))
    names = [_run_named(side, has_source and all(_is_run_folder(Path(each)) for each in sides)) for side in sides]
    runs = [_source.run_name(day, name) for name in names if name is not None]
    named_day = next((run.day for run in runs if run.day), None)
    with ExitStack() as stack:
        if runs:
            only_day = named_day if len({run.day for run in runs} - {None}) < 2 else None
            run_folders = [Path(side) for side in sides if _is_run_folder(Path(side))]
            where = (
                where.as_recorded(run_folders[0].resolve().parents[1])
                if folder and len(runs) == 2 and run_folders
                else where
            )
            wanted = [run._replace(day=named_day) for run in runs] if day else []
            source = stack.enter_context(where.opened(folder, only_day, wanted))
        found = [source.run(run._replace(day=run.day or named_day)) for run in runs]
        if len(found) == len(sides):
            table = differences.print_movement(analysis.movement(*found), [each.run.key for each in found], top)
            failed = False
            if allowed_wh:
                _source.warn("--tolerance was not used. It is for a comparison with a file.")
        else:
            of_day = found[0].run.settlement_day if found else None
            volumes = [
                analysis.volumes_of(found[0]) if name else _read(Path(side), where.reading, of_day)
                for side, name in zip(sides, names, strict=True)
            ]
            cells = analysis.with_quantity(analysis.differences(*volumes), found)
            table = differences.print_differences(cells, sides, allowed_wh, top)
            failed = not table.is_empty()
            if all(_is_run_folder(Path(side)) for side in sides):
                typer.echo("To split the change into its causes, add --folder, --store or --kafka.")
    if out:
        write_table([table], out)
    if failed:
        raise typer.Exit(1)


def _run_named(side: str, folders_are_runs: bool) -> str | None:
    """The run that an argument names, or None if it is a file."""
    path = Path(side)
    if folders_are_runs:
        return "/".join(path.resolve().parts[-2:])
    if path.is_file() or _is_run_folder(path):
        return None
    if path.suffix or len(path.parts) > 2:
        raise InputError(f"{side} is not a volumes file or a run's folder.")
    return side


def _is_run_folder(path: Path) -> bool:
    return (path / "manifest.json").is_file()


def _read(path: Path, reading: ReadOptions, day: date | None) -> pl.DataFrame:
    notes: list[str] = []
    volumes = read_volumes(path / "bm_unit_volumes.csv" if path.is_dir() else path, reading.table, notes, day)
    _source.tell(notes)
    return volumes


def _watt_hours(mwh: str) -> int:
    try:
        if 0 <= (value := Decimal(mwh)) < 10**12:
            return int(value.scaleb(6))
    except InvalidOperation:
        pass
    raise InputError(f'--tolerance: "{mwh}" is not an amount of MWh, such as 0.001.')
