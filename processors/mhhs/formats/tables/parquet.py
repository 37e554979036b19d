"""A Parquet file, whose columns keep their types."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import polars as pl

from mhhs.formats.tables.options import TableOptions
from mhhs.formats.tables.table import Chunk, HeaderTest, Table

CHUNK_ROWS = 1_000_000


class ParquetTable(Table):
    row_word = "row"

    def __init__(self, path: Path, options: TableOptions, name: str, is_header: HeaderTest) -> None:
        super().__init__(path, options, name)
        with self._guarded():
            self._scan = pl.scan_parquet(path, glob=False, hive_partitioning=False)
            self.header = self._scan.collect_schema().names()
            self._rows: int = self._scan.select(pl.len()).collect().item()
        if not is_header(self.header):
            raise self._no_header([",".join(self.header)])

    def chunks(self) -> Iterator[Chunk]:
        done = 0
        with self._guarded():
            for cells in self._scan.collect_batches(chunk_size=CHUNK_ROWS):
                lines = pl.int_range(done + 1, done + 1 + cells.height, eager=True)
                done += cells.height
                yield Chunk(cells, lines, done / max(1, self._rows))

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
            raise self.refusal("is a damaged or incomplete Parquet file. Copy it again.") from error
