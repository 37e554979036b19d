"""Tables that a command is given by name, outside any folder."""

from datetime import date
from functools import partial
from pathlib import Path

import polars as pl

from mhhs.errors import InputError
from mhhs.formats.folder.layout import known_columns
from mhhs.formats.folder.summary import Summary
from mhhs.formats.folder.table_file import TableFile
from mhhs.formats.tables import Table, TableOptions, open_table
from mhhs.formats.tables.delimited import ListTable

_CELL = ("bm_unit", "ccc_id", "component", "period")
_MOST_SHOWN = 10


def read_volumes(
    path: Path, options: TableOptions, notes: list[str] | None = None, day: date | None = None, *, owners: bool = False
) -> pl.DataFrame:
    """One day's BM Unit volumes from any source: bm_unit, ccc_id, component (null if not given), period and wh.

    Warnings of how the file was read are added to `notes`. `day` is that of the run with which it is compared. With
    `owners`, gsp_group and supplier come first, and may be null too.
    """
    table = open_table(path, options, partial(known_columns, "volumes"))
    rows = _rows(table, "volumes", notes)
    if len(days := rows["settlement_day"].drop_nulls().unique().sort()) > 1:
        raise table.refusal(f"has {len(days)} settlement days, {days[0]} to {days[-1]}. Give the file of one day.")
    if day and len(days) and days[0] != day:
        raise table.refusal(f"is of {days[0]}, and the run is of {day}. Compare volumes of one day.")
    if (repeated := rows.filter(rows.select(_CELL).is_duplicated())).height:
        bm_unit, ccc_id, _, period = repeated.select(_CELL).row(0)
        raise table.refusal(f"has {bm_unit}, class {ccc_id}, period {period} more than once. Give one run's volumes.")
    return rows.select(*("gsp_group", "supplier") * owners, *_CELL, "wh")


def read_mpans(path: Path, options: TableOptions | None = None) -> list[str]:
    """The distinct MPANs of a table that has a column of them, or of a file that has one on each line."""
    options = options or TableOptions()
    try:
        table = open_table(path, options, partial(known_columns, "mpans"))
    except InputError:
        if not path.is_file() or path.suffix.lower() in (".xlsx", ".parquet"):
            raise
        table = ListTable(path, options, path.name, "mpan")
    return _rows(table, "mpans")["mpan"].unique(maintain_order=True).to_list()


def _rows(table: Table, name: str, notes: list[str] | None = None) -> pl.DataFrame:
    summary = Summary()
    file = TableFile(table, name, summary)
    parts = [file.rows(chunk) for chunk in file.chunks()]
    if summary.skipped:
        raise InputError("\n".join(map(str, summary.skipped[:_MOST_SHOWN])))
    if not any(part.height for part in parts):
        raise table.refusal(f"holds no {name}.")
    if notes is not None:
        summary.warn(*table.warnings)
        notes += summary.remarks()
    return pl.concat(parts)
