"""The tables that a query sees, which follow from the catalogue, and what a place must give to fill them."""

from collections.abc import Iterator
from functools import cache
from typing import Protocol

import polars as pl
import pyarrow as pa

from mhhs.formats.catalogue import OUTPUT_FILES, frame_schema
from mhhs.formats.output.runs_table import run_rows
from mhhs.formats.output.tables import flat_table
from mhhs.formats.run_id import RUN_COLUMNS, RunId

RUNS = "runs"
OF_RUN = pl.Schema({**{name: frame_schema("manifests")[name] for name in RUN_COLUMNS}, "latest": pl.Boolean()})
"""The columns that a run's rows have before their own."""

ON_REQUEST = ("mpan_consumption",)
"""No run publishes it, so its table would be empty and mislead."""
NAMES = (RUNS, *sorted(set(OUTPUT_FILES) - set(ON_REQUEST)))

BATCH_ROWS = 65_536


class Kept(Protocol):
    """Results as they stood when a query began. Rows must have the columns asked for, and may have others."""

    def runs(self) -> pl.DataFrame:
        """A row for each run, with at least the columns `OF_RUN`."""

    def of_runs(self, name: str, runs: list[RunId], columns: list[str]) -> Iterator[tuple[RunId, pa.Table]]:
        """A report's rows for these runs."""

    def run_rows(self, runs: list[RunId]) -> pl.DataFrame:
        """The table of runs without `latest`, for these at least."""

    def of_no_run(self, name: str, columns: list[str]) -> Iterator[pa.Table]:
        """The rows of a table such as the rejections."""


def belongs_to_runs(name: str) -> bool:
    return name == RUNS or set(RUN_COLUMNS) <= set(frame_schema(OUTPUT_FILES[name].topic))


@cache
def file_schema(name: str) -> pa.Schema:
    """The columns of a table's file."""
    if name == RUNS:
        return arrow(run_rows(frame_schema("manifests").to_frame()).drop(RUN_COLUMNS)).schema
    return arrow(flat_table(name, frame_schema(OUTPUT_FILES[name].topic).to_frame())).schema


@cache
def schema(name: str) -> pa.Schema:
    """Rows that belong to no run have a settlement day if they have a period."""
    own, of_run = file_schema(name), arrow(OF_RUN.to_frame()).schema
    if belongs_to_runs(name):
        return pa.schema([*of_run, *own])
    return pa.schema([of_run.field("settlement_day"), *own]) if "period_end" in own.names else own


def arrow(rows: pl.DataFrame) -> pa.Table:
    return rows.to_arrow(compat_level=pl.CompatLevel.oldest())
