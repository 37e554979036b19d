"""The one reader of tables, as people really save them: CSV in any dialect, xlsx and Parquet."""

from pathlib import Path

from mhhs.errors import InputError
from mhhs.formats.tables.delimited import DelimitedTable
from mhhs.formats.tables.options import TableOptions
from mhhs.formats.tables.parquet import ParquetTable
from mhhs.formats.tables.table import Chunk, HeaderTest, Table
from mhhs.formats.tables.values import Parsed, Values

__all__ = ["Chunk", "Parsed", "Table", "TableOptions", "Values", "is_parquet", "open_table"]

_PARQUET = b"PAR1"


def open_table(path: Path, options: TableOptions, is_header: HeaderTest, name: str | None = None) -> Table:
    """The kind of file is told from its first bytes. `name` is what errors call it."""
    start = _start_of(path, name := name or path.name)
    if start == _PARQUET:
        return ParquetTable(path, options, name, is_header)
    if start == b"PK\x03\x04":
        from mhhs.formats.tables.workbook import WorkbookTable  # openpyxl is slow to import, and seldom needed

        return WorkbookTable(path, options, name, is_header)
    if start == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{name}: is an old or password-protected workbook. Save it as xlsx or CSV.")
    return DelimitedTable(path, options, name, is_header)


def is_parquet(path: Path) -> bool:
    return _start_of(path, path.name) == _PARQUET


def _start_of(path: Path, name: str) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(4)
    except OSError as error:
        raise InputError(f"{name}: cannot be opened: {error.strerror}.") from error
