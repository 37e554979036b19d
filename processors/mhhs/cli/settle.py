"""`mhhs settle`: a folder in, a folder of settlement files out."""

from pathlib import Path
from typing import Annotated

import typer

from mhhs.cli._progress import progress_bar
from mhhs.cli._reading import with_reading_options
from mhhs.cli._service import StoreFolder
from mhhs.cli._source import CheckClock, DeriveLoadShapes, Prefix, warn
from mhhs.errors import InputError
from mhhs.formats.read_options import ReadOptions
from mhhs.hosts import chosen_store
from mhhs.settling import PlayOptions, settle_folder
from mhhs.streaming.settings import Settings
from mhhs.terminal.delivery import print_delivery
from mhhs.terminal.summary import print_summary


@with_reading_options
def settle(
    folder: Annotated[Path, typer.Argument(help="The settlement folder: registrations, readings and standing data.")],
    out: Annotated[
        Path | None,
        typer.Option(help="The folder to write. It replaces an earlier settlement whole, or with --store is added to."),
    ] = None,
    store: StoreFolder = None,
    kafka: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT",
            help="Play the folder through running workers. TLS and SASL come from the MHHS_* variables.",
        ),
    ] = None,
    prefix: Prefix = None,
    append: Annotated[
        bool, typer.Option("--append", help="With --kafka: add to the data that the stack already holds.")
    ] = False,
    derive_load_shapes: DeriveLoadShapes = False,
    parquet: Annotated[bool, typer.Option("--parquet", help="Also write each table as Parquet.")] = False,
    dip: Annotated[bool, typer.Option("--dip", help="Also write the DIP's messages as JSON, in OUT/dip.")] = False,
    check_clock: CheckClock = True,
    forget_options: Annotated[
        bool, typer.Option("--forget-options", help="With --store: drop the options that it remembers.")
    ] = False,
    *,
    reading: ReadOptions,
) -> None:
    """Settle a folder, and write each run's files and a report.

    With --store, only the files that the store has not seen are taken in, and it remembers them.

    The exit status is 0 if every run completed, 1 if a run failed, and 2 if the input is unusable.

    Example: `mhhs settle january --out results`

    Example: `mhhs settle inbox --store ours --out results`
    """
    if kafka is None and (append or prefix is not None):
        warn("--append and --prefix were not used. They are for a stack, which --kafka names.")
    if kafka is not None and not check_clock:
        warn("--no-check-clock was not used. On a stack it is the workers' setting.")
    if store := chosen_store(store, kafka):
        from mhhs.morning import settle_into  # Without a store, it need not be imported.

        with progress_bar() as progress:
            options = PlayOptions(reading, None, derive_load_shapes, check_clock, progress=progress)
            delivery = settle_into(store, folder, out, options, parquet=parquet, dip=dip, forget_options=forget_options)
        print_delivery(delivery)
        if out:
            typer.echo(f"The files are in {out}. Open {out / 'report.html'} for the report.")
        raise typer.Exit(bool(delivery.report.failed))
    if out is None:
        raise InputError("give --out for a folder of results, or --store for a store that remembers them.")
    stack = None if kafka is None else Settings.from_environment(kafka=kafka, prefix=prefix)
    with progress_bar() as progress:
        options = PlayOptions(reading, stack, derive_load_shapes, check_clock, append, progress)
        report, notes = settle_folder(folder, out, options, parquet=parquet, dip=dip)
    print_summary(report, notes)
    typer.echo(f"The files are in {out}. Open {out / 'report.html'} for the report.")
    if report.failed:
        raise typer.Exit(1)
