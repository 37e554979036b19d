"""`mhhs generate`."""

import math
import shlex
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import Progress

from mhhs.errors import InputError
from mhhs.generator.folder import Format, write_folder, write_morning
from mhhs.generator.portfolio import Portfolio

DISCONNECTED_SHARE = 0.034
"""That of 9 August 2019, when 1.15 million customers were cut off."""


def generate(
    folder: Annotated[Path, typer.Argument(help="A new or empty folder.")],
    meters: Annotated[int, typer.Option("--meters", "--mpans", help="How many MPANs.")] = 10_000,
    day: Annotated[
        datetime | None,
        typer.Option(formats=["%Y-%m-%d"], metavar="DAY", help="The first settlement day.", show_default="2025-01-15"),
    ] = None,
    days: Annotated[int, typer.Option(help="How many settlement days.")] = 1,
    run: Annotated[
        list[str] | None, typer.Option(help="A run of each day. Repeat for more.", show_default="II and SF")
    ] = None,
    event: Annotated[
        bool, typer.Option(help="Add a demand control event on the last day, and its reference day's readings.")
    ] = True,
    file_format: Annotated[Format, typer.Option("--format", case_sensitive=False)] = "csv",
    morning: Annotated[
        int | None,
        typer.Option(min=1, help="Add only the files of this morning to the folder, as an inbox for a store."),
    ] = None,
    seed: Annotated[int, typer.Option(help="The same seed gives the same files.")] = 1,
    prices: Annotated[
        bool, typer.Option(help="Add the factors, prices, contracts and rates that charges need.")
    ] = True,
    reports: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Also make up Elexon's reports of the last day, with three meters changed."),
    ] = None,
) -> None:
    """Make up a realistic portfolio of any size, as a folder for `mhhs settle`.

    It has gaps, bad values, and revisions and back-dated changes of supplier that come between the II and SF runs.

    Example: `mhhs generate portfolio --meters 100000 --days 2 --format parquet`

    Example: `mhhs generate inbox --morning 1`
    """
    if morning and (run or days != 1):
        raise InputError("--morning makes one day's files and no calendar, so it takes neither --days nor --run.")
    portfolio = Portfolio(
        meters=meters,
        first_day=day.date() if day else Portfolio.first_day,
        days=morning or days,
        runs=tuple(name.upper() for name in run or ("II", "SF")),
        disconnected=math.ceil(meters * DISCONNECTED_SHARE) if event and not morning else 0,
        seed=seed,
        priced=prices,
    )
    if morning:
        rows = write_morning(portfolio, folder, morning, file_format)
        typer.echo(f"Added {rows['readings']:,} made-up readings of {meters:,} MPANs to {folder}.")
        typer.echo(f"Take them in with: mhhs settle {shlex.quote(str(folder))} --store ours")
    else:
        _write_folder(portfolio, folder, file_format)
    if reports:
        from mhhs.made_up_reports import write_reports  # It takes the whole engine.

        changed = ", ".join(f"{mpan} {what}" for mpan, what in write_reports(portfolio, folder, reports).items())
        typer.echo(f"Made up Elexon's reports in {reports}, with other weights, and with {changed}.")


def _write_folder(portfolio: Portfolio, folder: Path, file_format: Format) -> None:
    console, meters = Console(stderr=True), portfolio.meters
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task("Generating", total=meters * sum(each.periods for each in portfolio.metered_days))
        rows = write_folder(portfolio, folder, file_format, lambda count: progress.advance(task, count))
    typer.echo(f"Wrote {rows['readings']:,} made-up readings of {meters:,} MPANs to {folder}.")
    typer.echo(f"Settle them with: mhhs settle {shlex.quote(str(folder))} --out settled")
