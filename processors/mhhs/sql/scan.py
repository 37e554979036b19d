"""A table as DuckDB reads it. Nothing is fetched until a query asks, and then only from the runs that could match."""

from collections.abc import Iterator
from itertools import starmap
from types import SimpleNamespace

import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.dataset as ds
from pyarrow.fs import LocalFileSystem

from mhhs.formats.run_id import RUN_COLUMNS, RunId
from mhhs.rules.days import LONDON
from mhhs.sql import tables
from mhhs.sql.tables import OF_RUN, RUNS, Kept


class TableScan(ds.Dataset):  # type: ignore[misc]
    """DuckDB calls a dataset's `scanner` with the columns that it needs and the conditions that rows must meet."""

    def __init__(self, name: str, kept: Kept) -> None:
        self._name, self._kept = name, kept
        self.failure: Exception | None = None
        """DuckDB passes on only the text of an error in fetching."""

    @property
    def schema(self) -> pa.Schema:
        return tables.schema(self._name)

    def scanner(self, columns: list[str] | None = None, filter: pc.Expression | None = None) -> SimpleNamespace:
        shown = self.schema.names if columns is None else columns
        reader = pa.RecordBatchReader.from_batches(
            pa.schema(map(self.schema.field, shown)), self._batches(shown, filter)
        )
        return SimpleNamespace(to_reader=lambda: reader)

    def _batches(self, shown: list[str], condition: pc.Expression | None) -> Iterator[pa.RecordBatch]:
        tested = "" if condition is None else str(condition)
        needed = [name for name in self.schema.names if name in shown or name in tested]
        try:
            for rows in self._rows(needed, condition):
                yield from (rows if condition is None else rows.filter(condition)).select(shown).to_batches()
        except Exception as error:
            self.failure = error
            raise

    def _rows(self, needed: list[str], condition: pc.Expression | None) -> Iterator[pa.Table]:
        name, own = self._name, tables.file_schema(self._name)
        # One column at least must be read, to count the rows.
        columns = [column for column in own.names if column in needed] or own.names[:1]
        if not tables.belongs_to_runs(name):
            dated = "settlement_day" in needed
            columns = list(dict.fromkeys([*columns, *["period_end"] * dated]))
            for rows in self._kept.of_no_run(name, columns):
                rows = _as_in_file(rows.select(columns), own)
                yield rows.append_column("settlement_day", _days_of(rows["period_end"])) if dated else rows
            return
        runs = self._runs_that_could_meet(condition)
        ids = list(starmap(RunId, runs.select(RUN_COLUMNS).rows()))
        if name == RUNS:
            found = runs.join(self._kept.run_rows(ids), on=RUN_COLUMNS, maintain_order="left")
            yield tables.arrow(found.select(self.schema.names)).cast(self.schema)
            return
        places, of_run = {run: place for place, run in enumerate(ids)}, tables.arrow(runs)
        for run, rows in self._kept.of_runs(name, ids, columns):
            rows = _as_in_file(rows.select(columns), own)
            for column in (column for column in OF_RUN if column in needed):
                rows = rows.append_column(column, pa.repeat(of_run[column][places[run]], len(rows)))
            yield rows

    def _runs_that_could_meet(self, condition: pc.Expression | None) -> pl.DataFrame:
        """Arrow works that out for the partitions of a dataset. This one's files are numbers, and are never opened."""
        runs = self._kept.runs().select(OF_RUN.names()).sort("settlement_day", maintain_order=True)
        if condition is None or not any(column in str(condition) for column in OF_RUN):
            return runs
        day, run, number, latest = map(pc.field, OF_RUN)
        facts = [
            (day == a) & (run == b) & (number == c) & (latest == d)
            for a, b, c, d in zip(*tables.arrow(runs).columns, strict=True)
        ]
        numbers = list(map(str, range(len(runs))))
        parts = ds.FileSystemDataset.from_paths(numbers, self.schema, ds.IpcFileFormat(), LocalFileSystem(), facts)
        return runs[sorted(int(part.path) for part in parts.get_fragments(condition))]


def _as_in_file(rows: pa.Table, schema: pa.Schema) -> pa.Table:
    """A CSV file has times to the second, and cannot tell empty text from none. So no place does."""
    columns = {}
    for name in rows.column_names:
        column = rows[name].cast(kind := schema.field(name).type)
        if pa.types.is_timestamp(kind):
            column = pc.floor_temporal(column, unit="second")
        elif pa.types.is_large_string(kind) and pc.min(pc.binary_length(column)).as_py() == 0:
            column = pc.if_else(pc.equal(column, ""), None, column)
        columns[name] = column
    return pa.table(columns)


def _days_of(period_ends: pa.ChunkedArray) -> pa.Array:
    last_moment = pl.first() - pl.duration(microseconds=1)
    days = pl.DataFrame(pl.Series(period_ends)).select(last_moment.dt.convert_time_zone(LONDON.key).dt.date())
    return days.to_series().to_arrow()
