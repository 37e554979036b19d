"""A Parquet file, whose columns keep their types."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl
from pyarrow import ArrowException

from mhhs.columns.arrays import Ints, offsets, run_starts
from mhhs.formats.tables.options import TableOptions
from mhhs.formats.tables.table import Chunk, HeaderTest, Table

CHUNK_ROWS = 250_000
STRETCHED_ROWS = 900_000

_BEGINS_WITH_A_CHECKSUM = re.compile(rb"PAR1(?:\x15[\x80-\xff]*[\x00-\x7f]){4}")
"""A page's header begins with three numbers, in Thrift's compact form. Its checksum, if it has one, is a fourth."""

Unrepeated = tuple[Chunk, pl.DataFrame, Ints]
"""Some columns of every row; the other columns of the rows in which they differ from the row above; and those rows."""


class ParquetTable(Table):
    row_word = "row"

    def __init__(self, path: Path, options: TableOptions, name: str, is_header: HeaderTest) -> None:
        super().__init__(path, options, name)
        with self._guarded():
            self._scan = pl.scan_parquet(path, glob=False, hive_partitioning=False)
            self.header = (schema := self._scan.collect_schema()).names()
            if marked := [at for at, kind in enumerate(schema.dtypes()) if isinstance(kind, pl.BaseExtension)]:
                self._scan = self._scan.with_columns(pl.nth(marked).ext.storage())
            self._rows: int = self._scan.select(pl.len()).collect().item()
        if not is_header(self.header):
            raise self._no_header([",".join(self.header)])

    def chunks(self) -> Iterator[Chunk]:
        self._verify()
        with self._guarded():
            for first, last in self._slices(CHUNK_ROWS):
                some = self._scan.slice(first, last - first)
                is_small = last - first <= 4 * CHUNK_ROWS
                for cells in [some.collect()] if is_small else some.collect_batches(chunk_size=CHUNK_ROWS):
                    yield self._chunk(cells, first)
                    first += cells.height

    def without_repeats(self, whole: Mapping[str, int], repeating: Mapping[str, int]) -> Iterator[Unrepeated] | None:
        """The columns at these positions, under these names. Repeats are dropped as they are decoded.

        None if a row group is too large to be read at once, or if a column cannot be compared.
        """
        with self._guarded():
            slices, types = self._slices(STRETCHED_ROWS), self._scan.collect_schema().dtypes()
        if any(last - first > 2 * STRETCHED_ROWS for first, last in slices) or any(it.is_nested() for it in types):
            return None

        def parts() -> Iterator[Unrepeated]:
            self._verify()
            yield from (self._unrepeated(first, last, whole, repeating) for first, last in slices)

        return parts()

    def _verify(self) -> None:
        """Polars ignores the checksums of pages, and would read most damage as other values."""
        from pyarrow.parquet import ParquetFile

        with self._guarded(), self.path.open("rb") as file:
            if _BEGINS_WITH_A_CHECKSUM.match(file.read(32)):
                ParquetFile(file, page_checksum_verification=True, pre_buffer=False).scan_contents()

    def _unrepeated(self, first: int, last: int, whole: Mapping[str, int], repeating: Mapping[str, int]) -> Unrepeated:
        some, column = self._scan.slice(first, last - first), pl.col(*repeating)
        cells, heads = (some.select(pl.nth(at).alias(name) for name, at in it.items()) for it in (whole, repeating))
        differs = (pl.col("_row") == 0) | pl.any_horizontal(column.ne_missing(column.shift()))
        with self._guarded():
            firsts = heads.with_row_index("_row").filter(differs).collect()
            return self._chunk(cells.collect(), first), firsts, firsts.drop_in_place("_row").to_numpy().astype(np.int64)

    def _slices(self, rows: int) -> list[tuple[int, int]]:
        """Whole row groups at a time, since Polars would read far ahead and fill memory."""
        from pyarrow.parquet import read_metadata  # It is slow to import.

        groups = read_metadata(self.path)
        sizes = np.array([groups.row_group(number).num_rows for number in range(groups.num_row_groups)], np.int64)
        starts = offsets(sizes)[:-1]
        return list(pairwise([*starts[run_starts(starts // rows)].tolist(), self._rows]))

    def _chunk(self, cells: pl.DataFrame, first: int) -> Chunk:
        lines = pl.Series(np.arange(first + 1, first + 1 + cells.height))
        return Chunk(cells, lines, (first + cells.height) / max(1, self._rows))

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, ArrowException, OSError) as error:
            raise self.refusal("is a damaged or incomplete Parquet file. Copy it again.") from error
