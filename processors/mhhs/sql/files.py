"""Some columns of a results file, a batch at a time."""

from collections.abc import Iterator
from pathlib import Path

import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv, parquet

from mhhs.errors import DamagedDataError
from mhhs.formats.output.writing import as_given
from mhhs.sql.tables import BATCH_ROWS, file_schema


def rows_of(path: Path, name: str, columns: list[str], remedy: str) -> Iterator[pa.Table]:
    try:
        yield from _of_parquet(path, columns) if path.suffix == ".parquet" else _of_csv(path, name, columns)
    except (OSError, pa.ArrowException) as error:
        cause = "is missing" if isinstance(error, FileNotFoundError) else f"cannot be read ({error})"
        raise DamagedDataError(f"{path} {cause}. {remedy}") from error


def _of_parquet(path: Path, columns: list[str]) -> Iterator[pa.Table]:
    with parquet.ParquetFile(path) as file:
        for batch in file.iter_batches(BATCH_ROWS, columns=columns, use_threads=False):
            yield pa.Table.from_batches([batch]).select(columns)


def _of_csv(path: Path, name: str, columns: list[str]) -> Iterator[pa.Table]:
    types = csv.ConvertOptions(
        column_types=file_schema(name), include_columns=columns, null_values=[""], strings_can_be_null=True
    )
    options = csv.ReadOptions(use_threads=False), csv.ParseOptions(newlines_in_values=True), types
    with csv.open_csv(path, *options) as batches:
        for batch in batches:
            yield pa.table(list(map(_as_given, batch.columns)), batch.column_names)


def _as_given(column: pa.Array) -> pa.Array:
    if pa.types.is_large_string(column.type) and pc.any(pc.match_substring(pc.unique(column), "'")).as_py():
        return as_given(pl.Series(column)).to_arrow()
    return column
