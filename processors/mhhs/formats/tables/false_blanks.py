"""Cells of a sheet that openpyxl gives as blank, though they are not: merged ones, and formulas with no result."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any
from xml.parsers import expat
from zipfile import ZipFile

from openpyxl.utils import coordinate_to_tuple, range_boundaries

from mhhs.formats.tables.table import UNCALCULATED

Row = tuple[int, list[str]]
"""Its number, counted from 1, and its cells."""

_AWAITS_CALCULATION = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
"""A program that cannot calculate marks its workbooks so. It gives each formula no result, or a result of 0."""


@dataclass
class FalseBlanks:
    merged: defaultdict[int, dict[int, int]] = field(default_factory=lambda: defaultdict(dict))
    """By the first row of cells that are merged downwards: their columns, from 0, and their last rows."""
    first_merged: str | None = None
    uncalculated: defaultdict[int, int] = field(default_factory=lambda: defaultdict(int))
    """By row, a bit for each column."""

    def filled(self, rows: Iterator[Row]) -> Iterator[Row]:
        """A merged cell's value is in each of its rows, except one that has nothing of its own."""
        above: dict[int, tuple[str, int]] = {}
        for number, row in rows:
            if bits := self.uncalculated.get(number):
                row = _with(row, {at: UNCALCULATED for at in range(bits.bit_length()) if bits >> at & 1})
            if row and (above := {at: it for at, it in above.items() if number <= it[1]}):
                row = _with(row, {at: text for at, (text, _) in above.items()})
            if number in self.merged:
                above |= {at: (row[at], last) for at, last in self.merged[number].items() if any(row[at : at + 1])}
            yield number, row


def false_blanks(path: Path, sheet: Any, header_row: int, width: int) -> FalseBlanks:
    """Those below a header that has so many columns."""
    with ZipFile(path) as archive, archive.open(sheet._worksheet_path) as source:
        books = (archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml"))
        no_results = ("", "0") if any(map(_AWAITS_CALCULATION.search, books)) else ("",)
        return _Search(header_row, width, no_results).through(source)


class _Search:
    """Of a sheet's XML. Ends and text are listened for only within a formula's cell, which keeps it quick."""

    def __init__(self, header_row: int, width: int, no_results: tuple[str, ...]) -> None:
        self._header_row, self._width, self._no_results = header_row, width, no_results
        self._found = FalseBlanks()
        self._row, self._cells_before, self._cell = 0, 0, dict[str, str]()
        self._parser, self._result = expat.ParserCreate(), list[str]()

    def through(self, source: IO[bytes]) -> FalseBlanks:
        self._parser.StartElementHandler = self._start
        self._parser.ParseFile(source)
        return self._found

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        match name.rpartition(":")[2]:
            case "c":
                self._cell = attributes
                self._cells_before += 1
            case "row":
                self._row, self._cells_before = int(float(attributes.get("r", self._row + 1))), 0
            case "f":
                self._parser.EndElementHandler = self._end_within_formula_cell
            case "v" if self._parser.EndElementHandler:
                self._parser.CharacterDataHandler = self._result.append
            case "mergeCell":
                self._note_merged(attributes["ref"])

    def _end_within_formula_cell(self, name: str) -> None:
        self._parser.CharacterDataHandler = None
        if (name := name.rpartition(":")[2]) in ("f", "v"):
            return
        result, self._result, self._parser.EndElementHandler = "".join(self._result), [], None
        column = coordinate_to_tuple(self._cell["r"])[1] if "r" in self._cell else self._cells_before
        is_text = self._cell.get("t") in ("str", "inlineStr")
        if name == "c" and not is_text and result in self._no_results and column <= self._width:
            self._found.uncalculated[self._row] |= 1 << column - 1

    def _note_merged(self, cells: str) -> None:
        column, first, _, last = range_boundaries(cells)
        if column and first and last and self._header_row < first < last and column <= self._width:
            self._found.merged[first][column - 1] = last
            self._found.first_merged = self._found.first_merged or cells


def _with(row: list[str], texts: dict[int, str]) -> list[str]:
    return [texts.get(at, row[at] if at < len(row) else "") for at in range(max(len(row), max(texts) + 1))]
