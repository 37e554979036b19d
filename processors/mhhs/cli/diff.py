"""`mhhs diff`: what changed between two runs, or how a run differs from a volumes file."""

from pathlib import Path
from typing import Annotated

import typer

from mhhs.asking.comparison import compared, is_run_folder, watt_hours
from mhhs.asking.saving import require_outside_a_store
from mhhs.cli import _source
from mhhs.formats.output import write_table
from mhhs.terminal import differences

_SIDE = "A run, such as 2025-01-15/SF; a volumes file, or the run folder that holds one; or a REP-006."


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
    require_outside_a_store(out)
    allowed_wh, sides = watt_hours(tolerance, "--tolerance"), (first, second)
    cells, runs = compared(where, folder, sides, day, allowed_wh)
    if runs:
        table = differences.print_movement(cells, runs, top)
    else:
        table = differences.print_differences(cells, sides, allowed_wh, top)
        if all(map(is_run_folder, sides)):
            typer.echo("To split the change into its causes, add --folder, --store or --kafka.")
    if out:
        write_table([table], out)
    if not runs and len(table):
        raise typer.Exit(1)
