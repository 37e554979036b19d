"""Tables as CSV that is safe to open in a spreadsheet, and as Parquet."""

import io
import re
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import accumulate, pairwise
from pathlib import Path
from typing import IO, Any, Literal

import polars as pl

TIME_FORMAT = "%Y-%m-%dT%H:%M:%SZ"

# Where the list separator is a semicolon, a spreadsheet starts a new cell after each one.
_FORMULA = r"(^|;)(\s*[=+\-@]|[\t\r])"
_NEGATIVE_NUMBER = r"^-[0-9]+(\.[0-9]+)?$"
_IS_AT_RISK = pl.col(pl.String).rle().struct.field("value").str.contains(f"^$|{_FORMULA}").any().name.keep()
_LINE = re.compile(r'((?:"[^"]*"|[^"\n])*)\n')
_FEW_ROWS_EACH = 2_000

_Quoting = Literal["necessary", "never"]


@dataclass(frozen=True)
class CsvTable:
    """Cells that are safe in a spreadsheet. If it `is_quoted`, its texts and their headings are already CSV."""

    cells: pl.DataFrame
    is_quoted: bool = False

    @staticmethod
    def of(table: pl.DataFrame) -> "CsvTable":
        if len(table) and (risky := [column.name for column in table.select_seq(_IS_AT_RISK) if column.item()]):
            table = table.with_columns(map(_inert, risky))
        return CsvTable(table)

    def append_to(self, file: IO[bytes], header: bool) -> None:
        quoting: _Quoting = "never" if self.is_quoted else "necessary"
        if len(self.cells):
            self.cells.write_csv(file, include_header=header, datetime_format=TIME_FORMAT, quote_style=quoting)
        elif header:
            file.write(_header(quoting, *self.cells.columns))

    def lines(self) -> list[str]:
        """The header and then each row, without their line ends."""
        self.append_to(written := io.BytesIO(), header=True)
        *lines, _ = (text := written.getvalue().decode()).split("\n")
        return lines if len(lines) == 1 + len(self.cells) else _LINE.findall(text)  # a quoted cell has a line break


def csv_text(table: pl.DataFrame) -> str:
    """A table as it would be in an output file."""
    text = io.BytesIO()
    append_csv(table, text, header=True)
    return text.getvalue().decode()


def write_table(pieces: Iterable[pl.DataFrame], *paths: Path) -> None:
    """Write a table, a piece at a time, to each path: as Parquet if its name ends so, and otherwise as CSV.

    There must be a first piece, which may be empty.
    """
    with ExitStack() as stack:
        csv_files = [stack.enter_context(path.open("wb")) for path in paths if path.suffix != ".parquet"]
        parquet_paths, writers = [path for path in paths if path.suffix == ".parquet"], list[Any]()
        for index, piece in enumerate(pieces):
            for file in csv_files:
                append_csv(piece, file, header=index == 0)
            if parquet_paths:
                from pyarrow.parquet import ParquetWriter

                table = piece.rechunk().to_arrow()
                opened = (ParquetWriter(path, table.schema, compression="zstd") for path in parquet_paths)
                writers = writers or [stack.enter_context(writer) for writer in opened]
                for writer in writers:
                    writer.write_table(table)


def write_csv(pieces: Iterable[CsvTable], path: Path) -> None:
    with path.open("wb") as file:
        for index, piece in enumerate(pieces):
            piece.append_to(file, header=index == 0)


def write_in_parts(table: CsvTable, lengths: Mapping[Path, int]) -> None:
    """So many rows to each file in turn. Polars is slow to start writing, so a few rows are made text together."""
    bounds = zip(lengths, pairwise([0, *accumulate(lengths.values())]), strict=True)
    if len(table.cells) > _FEW_ROWS_EACH * len(lengths):
        for path, (first, end) in bounds:
            write_csv([replace(table, cells=table.cells[first:end])], path)
    else:
        header, *lines = table.lines()
        for path, (first, end) in bounds:
            path.write_bytes("\n".join([header, *lines[first:end], ""]).encode())


def append_csv(table: pl.DataFrame, file: IO[bytes], header: bool) -> None:
    CsvTable.of(table).append_to(file, header)


def csv_lines(table: pl.DataFrame) -> pl.Series:
    """Each row as it would be in a file, named with the header."""
    header, *lines = CsvTable.of(table).lines()
    return pl.Series(header, lines, pl.String)


@lru_cache
def _header(quoting: _Quoting, *columns: str) -> bytes:
    return pl.DataFrame(schema=columns).write_csv(quote_style=quoting).encode()


def inert_headings(table: pl.DataFrame) -> pl.DataFrame:
    """For a table whose headings may have come from users' text."""
    headings = pl.DataFrame({"name": table.columns}).select(_inert("name")).to_series()
    return table.rename(dict(zip(table.columns, headings, strict=True)))


def as_given(text: pl.Series) -> pl.Series:
    """Text from one of our CSV files, without the apostrophes that made it safe."""
    return text.str.replace_all(_FORMULA.replace(";)", ";)'", 1), "$1$2")


def _inert(column: str) -> pl.Expr:
    """Text with an apostrophe wherever a spreadsheet would start a formula, and nothing for an empty cell."""
    text = pl.col(column)
    quoted = pl.when(text.str.contains(_NEGATIVE_NUMBER)).then(text).otherwise(text.str.replace_all(_FORMULA, "$1'$2"))
    return pl.when(text != "").then(quoted)
