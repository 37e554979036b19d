"""A store's results: the Parquet files that its database names."""

from collections import defaultdict
from collections.abc import Iterator

import polars as pl
import pyarrow as pa

from mhhs.formats.output.tables import flat_table
from mhhs.formats.run_id import RunId
from mhhs.sql.files import rows_of
from mhhs.sql.tables import arrow
from mhhs.store import Store

_REMEDY = "Restore a backup."


class InStore:
    def __init__(self, store: Store) -> None:
        self._store, self._results, self._runs = store, store.results, store.runs()

    def runs(self) -> pl.DataFrame:
        return self._runs

    def run_rows(self, runs: list[RunId]) -> pl.DataFrame:
        return self._runs.drop("latest")

    def of_runs(self, name: str, runs: list[RunId], columns: list[str]) -> Iterator[tuple[RunId, pa.Table]]:
        files = defaultdict(list)
        for each in self._results.files(name):
            files[each.run].append(each.file)
        for run in runs:
            for file in files[run.key]:
                yield from ((run, rows) for rows in rows_of(self._results.verified(file), name, columns, _REMEDY))

    def of_no_run(self, name: str, columns: list[str]) -> Iterator[pa.Table]:
        if name == "dce_assessments":
            yield arrow(flat_table(name, self._store.engine.runs.assessments()))
        for each in self._results.files(name):
            yield from rows_of(self._results.verified(each.file), name, columns, _REMEDY)
