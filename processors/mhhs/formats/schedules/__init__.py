"""Distributors' schedules of charges, as the workbooks that they publish."""

import re
import zipfile
from collections.abc import Iterator
from pathlib import Path

from mhhs.formats.elexon import Download
from mhhs.formats.tables import Chunk, TableOptions
from mhhs.formats.tables.table import text_chunk

TABLES = ("duos_rates", "duos_bands")
WORKBOOKS = (".xlsx", ".xlsm")
SHEET = r"\s*annex\s*1(?![0-9])"

_MOST_INDEX_BYTES = 4 << 20


class _Part(Download):
    row_word = "row"

    def __init__(self, path: Path, name: str, holds: str, rows: list[tuple[int, dict[str, str]]]) -> None:
        super().__init__(path, TableOptions(decimal="point"), name)
        self.holds, self.header, self._rows = holds, list(rows[0][1]), rows

    def chunks(self) -> Iterator[Chunk]:
        cells = text_chunk({n: list(row.values()) for n, (_, row) in enumerate(self._rows)}, len(self.header), 1.0, [])
        yield Chunk(cells.cells, cells.lines.replace_strict(dict(enumerate(line for line, _ in self._rows))), 1.0)


def is_schedule(path: Path) -> bool:
    """Whether it is a workbook with a sheet whose name begins Annex 1."""
    try:
        with zipfile.ZipFile(path) as workbook, workbook.open("xl/workbook.xml") as index:
            return re.search(f"name=[\"']{SHEET}".encode(), index.read(_MOST_INDEX_BYTES), re.IGNORECASE) is not None
    except Exception:  # zipfile raises many kinds for a damaged file
        return False


def open_schedule(path: Path, name: str) -> list[Download]:
    """Its rates and its time bands. An InputError names the cell that cannot be read, and the cause."""
    from mhhs.formats.schedules.annex import read_annex  # openpyxl is slow to import, and seldom needed

    annex = read_annex(path, name, SHEET)
    parts: list[Download] = [_Part(path, name, *each) for each in zip(TABLES, (annex.rates, annex.bands), strict=True)]
    for warning in annex.warnings:
        parts[0].warn(warning)
    return parts
