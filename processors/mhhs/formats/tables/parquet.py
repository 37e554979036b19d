"""A Parquet file, whose columns keep their types."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import polars as pl
from pyarrow import Array, ArrowException, ArrowNotImplementedError

from mhhs.columns.arrays import offsets, run_starts
from mhhs.formats.tables.options import TableOptions
from mhhs.formats.tables.table import Chunk, HeaderTest, Table, Unrepeated
from mhhs.formats.tables.unusual_parquet import is_unusual, usual_column, zones_of
from mhhs.formats.wording import quoted

if TYPE_CHECKING:
    from pyarrow.parquet import FileMetaData, ParquetFile

CHUNK_ROWS = 250_000
STRETCHED_ROWS = 900_000

_DAMAGED = "is a damaged or incomplete Parquet file. Copy it again."
_BEGINS_WITH_A_CHECKSUM = re.compile(rb"PAR1(?:\x15[\x80-\xff]*[\x00-\x7f]){4}")
"""A page's header begins with three numbers, in Thrift's compact form. Its checksum, if it has one, is a fourth."""


class ParquetTable(Table):
    row_word = "row"

    def __init__(self, path: Path, options: TableOptions, name: str, is_header: HeaderTest) -> None:
        from pyarrow.parquet import read_metadata  # It is slow to import.

        super().__init__(path, options, name)
        with self._guarded():
            footer = read_metadata(path)
            self._rows: int = footer.num_rows
            self._group_rows = np.array([footer.row_group(it).num_rows for it in range(footer.num_row_groups)], int)
            self._scan = None if is_unusual(footer) else _scanned(path, footer)
            self.header = footer.schema.to_arrow_schema().names
        self._check_count(self._group_rows.sum())
        if not is_header(self.header):
            raise self._no_header([",".join(self.header)])

    def chunks(self) -> Iterator[Chunk]:
        first = 0
        with self._guarded():
            for cells in self._read_by_arrow() if self._scan is None else self._read_by_polars(self._scan):
                yield self._chunk(cells, first)
                first += cells.height
        self._check_count(first)

    def without_repeats(self, whole: Mapping[str, int], repeating: Mapping[str, int]) -> Iterator[Unrepeated] | None:
        """None if a row group is too large to be read at once, or if the file is unusual."""
        scan, slices = self._scan, self._slices(STRETCHED_ROWS)
        if scan is None or any(last - first > 2 * STRETCHED_ROWS for first, last in slices):
            return None

        def parts() -> Iterator[Unrepeated]:
            self._verify()
            for first, last in slices:
                yield self._unrepeated(scan.slice(first, last - first), first, whole, repeating)

        return parts()

    def _read_by_polars(self, scan: pl.LazyFrame) -> Iterator[pl.DataFrame]:
        self._verify()
        for first, last in self._slices(CHUNK_ROWS):
            some, is_small = scan.slice(first, last - first), last - first <= 4 * CHUNK_ROWS
            yield from [some.collect()] if is_small else some.collect_batches(chunk_size=CHUNK_ROWS)

    def _read_by_arrow(self) -> Iterator[pl.DataFrame]:
        with self._in_arrow() as file:
            zones = zones_of(file.metadata)
            for batch in file.iter_batches(CHUNK_ROWS):
                columns = (self._usual(name, batch[at], zones.get(name)) for at, name in enumerate(self.header))
                yield pl.DataFrame([cells.alias(str(at)) for at, cells in enumerate(columns)])

    def _usual(self, name: str, cells: Array, zone: str | None) -> pl.Series:
        try:
            return usual_column(cells, zone)
        except OverflowError:
            raise self.refusal(f"has a number that is too large to read, in {quoted(name)}.") from None

    def _in_arrow(self) -> "ParquetFile":
        from pyarrow.parquet import ParquetFile

        return ParquetFile(
            self.path, page_checksum_verification=True, pre_buffer=False, coerce_int96_timestamp_unit="us"
        )

    def _check_count(self, rows: int) -> None:
        """Where damage has changed a count in the footer, Polars and Arrow leave rows out."""
        if rows != self._rows:
            raise self.refusal(_DAMAGED)

    def _verify(self) -> None:
        """Polars ignores the checksums of pages, and would read most damage as other values."""
        with self._guarded(), self.path.open("rb") as start:
            if _BEGINS_WITH_A_CHECKSUM.match(start.read(32)):
                with self._in_arrow() as file:
                    file.scan_contents()

    def _unrepeated(
        self, some: pl.LazyFrame, first: int, whole: Mapping[str, int], repeating: Mapping[str, int]
    ) -> Unrepeated:
        column = pl.col(*repeating)
        cells, heads = (some.select(pl.nth(at).alias(name) for name, at in it.items()) for it in (whole, repeating))
        differs = (pl.col("_row") == 0) | pl.any_horizontal(column.ne_missing(column.shift()))
        with self._guarded():
            firsts = heads.with_row_index("_row").filter(differs).collect()
            return self._chunk(cells.collect(), first), firsts, firsts.drop_in_place("_row").to_numpy().astype(np.int64)

    def _slices(self, rows: int) -> list[tuple[int, int]]:
        """Whole row groups at a time, since Polars would read far ahead and fill memory."""
        starts = offsets(self._group_rows)[:-1]
        return list(pairwise([*starts[run_starts(starts // rows)].tolist(), self._rows]))

    def _chunk(self, cells: pl.DataFrame, first: int) -> Chunk:
        lines = pl.Series(np.arange(first + 1, first + 1 + cells.height))
        return Chunk(cells, lines, (first + cells.height) / max(1, self._rows))

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, ArrowException, OSError, ValueError) as error:
            if isinstance(error, ArrowNotImplementedError) or "Not yet supported" in str(error):
                cause = f"has a type or an encoding that cannot be read ({str(error).splitlines()[0]})."
                raise self.refusal(f"{cause} Save it with other settings, or as CSV.") from error
            raise self.refusal(_DAMAGED) from error


def _scanned(path: Path, footer: "FileMetaData") -> pl.LazyFrame:
    scan = pl.scan_parquet(path, glob=False, hive_partitioning=False)
    schema = scan.collect_schema()
    # Spark's times would be read in nanoseconds, and so any from before 1677 or after 2262 as a time in 2262.
    if of_spark := {column.name for column in footer.schema if column.physical_type == "INT96"}:
        times = {name: kind for name, kind in schema.items() if name in of_spark and isinstance(kind, pl.Datetime)}
        in_microseconds = {name: pl.Datetime("us", kind.time_zone) for name, kind in times.items()}
        scan = pl.scan_parquet(path, glob=False, hive_partitioning=False, schema={**schema, **in_microseconds})
    marked = [at for at, kind in enumerate(schema.dtypes()) if isinstance(kind, pl.BaseExtension)]
    return scan.with_columns(pl.nth(marked).ext.storage()) if marked else scan
