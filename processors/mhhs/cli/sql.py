"""`mhhs sql`: a query over the results of every run."""

import sys
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from typing import Annotated

import polars as pl
import typer

from mhhs.asking.saving import require_room, save_whole
from mhhs.cli import _source
from mhhs.cli._service import StoreFolder
from mhhs.errors import InputError
from mhhs.formats.output.writing import append_csv, inert_headings
from mhhs.hosts import chosen_store
from mhhs.sql import InFolder, answered
from mhhs.streaming.settings import Settings
from mhhs.terminal.answer import print_answer


def sql(
    query: Annotated[str, typer.Argument(help="One query, in DuckDB's SQL. `show tables` lists the tables.")],
    store: StoreFolder = None,
    results: Annotated[Path | None, typer.Option(metavar="DIR", help="The output folder of a settlement.")] = None,
    kafka: _source.Kafka = None,
    prefix: _source.Prefix = None,
    top: Annotated[int, typer.Option(min=1, help="How many rows to show on a terminal.")] = 50,
    out: Annotated[Path | None, typer.Option(help="Write every row to this CSV or Parquet file.")] = None,
) -> None:
    """Query the results of every run, in a store, an output folder or a stack.

    There is a table for each report, named like its file, and for runs and rejections. A run's rows also have
    settlement_day, run, number and latest. A terminal shows a table, and a pipe gets every row as CSV.

    Example: `mhhs sql "select gsp_group, sum(mwh) from bm_unit_volumes where latest group by all" --store ours`
    """
    place = _place(store, results, kafka, prefix)
    if out:
        require_room(out, results)
    as_parquet = out is not None and out.suffix.lower() == ".parquet"
    with answered(query, place, _source.warn, flat=not as_parquet) as pieces:
        if out:
            save_whole(pieces if as_parquet else map(inert_headings, pieces), out)
        elif sys.stdout.isatty():
            print_answer(pieces, top)
        else:
            _pipe(pieces)


def _place(
    store: Path | None, results: Path | None, kafka: str | None, prefix: str | None
) -> Path | InFolder | Settings:
    if results and (store or kafka):
        raise InputError("give one of --store, --results and --kafka.")
    if not (on_disk := InFolder(results) if results else chosen_store(store, kafka)):
        return Settings.from_environment(kafka=kafka, prefix=prefix)
    if prefix is not None:
        _source.warn("--prefix was not used. It is for a stack.")
    return on_disk


def _pipe(pieces: Iterator[pl.DataFrame]) -> None:
    for number, piece in enumerate(pieces):
        text = BytesIO()  # Polars does not report a closed pipe as Python does.
        append_csv(inert_headings(piece), text, header=number == 0)
        sys.stdout.buffer.write(text.getbuffer())
    sys.stdout.buffer.flush()
