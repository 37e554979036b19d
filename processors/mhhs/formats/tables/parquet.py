"""A Parquet file, whose columns keep their types."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl
from pyarrow import ArrowException

from mhhs.columns.arrays import offsets, run_starts
from mhhs.formats.tables.options import TableOptions
from mhhs.formats.tables.table import Chunk, HeaderTest, Table

CHUNK_ROWS = 250_000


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
        """Whole row groups at a time, and none before it is wanted: Polars would read far ahead, and fill memory."""
        from pyarrow.parquet import read_metadata  # It is slow to import.

        with self._guarded():
            groups = read_metadata(self.path)
            sizes = np.array([groups.row_group(number).num_rows for number in range(groups.num_row_groups)], np.int64)
            starts = offsets(sizes)[:-1]
            for first, last in pairwise([*starts[run_starts(starts // CHUNK_ROWS)].tolist(), self._rows]):
                some = self._scan.slice(first, last - first)
                is_small = last - first <= 4 * CHUNK_ROWS
                for cells in [some.collect()] if is_small else some.collect_batches(chunk_size=CHUNK_ROWS):
                    lines = pl.int_range(first + 1, first + 1 + cells.height, eager=True)
                    first += cells.height
                    yield Chunk(cells, lines, first / max(1, self._rows))

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, ArrowException, OSError) as error:
            raise self.refusal("is a damaged or incomplete Parquet file. Copy it again.") from error
