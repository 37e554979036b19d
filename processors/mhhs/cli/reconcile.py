"""`mhhs reconcile`: Elexon's own reports against our runs."""

from pathlib import Path
from typing import Annotated

import polars as pl
import typer

from mhhs.asking.comparison import watt_hours
from mhhs.asking.reconciling import reconciled
from mhhs.asking.saving import require_outside_a_store, require_room, save_whole
from mhhs.cli import _source
from mhhs.errors import InputError
from mhhs.terminal.reconciliation import print_reconciliation


@_source.with_where()
def reconcile(
    reports: Annotated[
        list[Path], typer.Argument(metavar="REPORT...", help="Files of DIP messages, or folders of them.")
    ],
    folder: Annotated[
        Path | None, typer.Option(help="The settlement folder of our runs. Leave it out to ask a store or a stack.")
    ] = None,
    run: Annotated[str | None, typer.Option(help="Compare with this run of ours, such as SF or SF-2.")] = None,
    tolerance: Annotated[str, typer.Option(metavar="MWH", help="Allow this much in each cell.")] = "0",
    out: Annotated[
        Path | None,
        typer.Option(
            help="Write every cell to this CSV or Parquet file, and the suspects beside it; or both to this folder."
        ),
    ] = None,
    write_tables: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Add a REP-003's factors and weights to this folder, as tables.")
    ] = None,
    top: Annotated[int, typer.Option(min=1, help="How many suspects to show.")] = 20,
    *,
    where: _source.Where,
) -> None:
    """Check Elexon's reports against our runs, and name the meters behind each difference.

    It reads REP-002, 002A, 002B, 003, 003A, 004, 006 and 901, and uses any IF-013 and IF-014 among them.

    The exit status is 0 within the tolerance, 1 outside it, and 2 if a part or a run is missing.

    Example: `mhhs reconcile from-elexon --store ours --out cells.csv`
    """
    allowed_wh, files = watt_hours(tolerance, "--tolerance"), _files(out) if out else ()
    outcome = reconciled(where, folder, reports, run, allowed_wh, write_tables)
    print_reconciliation(outcome, allowed_wh, top)
    if files:
        files[0].parent.mkdir(parents=True, exist_ok=True)
        cells = outcome.cells
        save_whole([cells if files[0].suffix.lower() == ".parquet" else _in_their_own_places(cells)], files[0])
        save_whole([outcome.suspects], files[1])
        typer.echo(f"Every cell is in {files[0]}, and the suspects are in {files[1]}.")
    if outcome.problems:
        raise InputError("\n".join(outcome.problems))
    raise typer.Exit(0 if outcome.agrees else 1)


def _files(out: Path) -> tuple[Path, Path]:
    if out.is_dir() or not (out.suffix or out.exists()):
        require_outside_a_store(out / "cells.csv")
        return out / "cells.csv", out / "suspects.csv"
    require_room(out, None)
    return out, out.with_stem(f"{out.stem}-suspects")


def _in_their_own_places(cells: pl.DataFrame) -> pl.DataFrame:
    """The columns have nine decimals, which only a factor needs."""
    spare = pl.col("unit").replace_strict({"MWh": 3, "GBP": 7, "MPANs": 10}, default=0)
    texts = {name: pl.col(name).cast(pl.String) for name in ("ours", "theirs", "difference")}
    return cells.with_columns(**{name: text.str.head(text.str.len_chars() - spare) for name, text in texts.items()})
