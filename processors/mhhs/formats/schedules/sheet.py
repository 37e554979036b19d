"""The cells of one sheet, and errors that name them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from openpyxl.utils import get_column_letter

from mhhs.errors import InputError
from mhhs.formats.wording import quoted

Cell = tuple[int, int]
"""A row and a column, counted from 0."""


@dataclass(frozen=True)
class Sheet:
    file: str
    title: str
    rows: list[list[str]]

    def __getitem__(self, cell: Cell) -> str:
        row, column = cell
        return " ".join(self.rows[row][column].split()) if column < len(self.rows[row]) else ""

    def find(self, pattern: str, rows: range | None = None) -> Iterator[Cell]:
        """Row by row, the cells in which the pattern is found, in any case."""
        for row in range(len(self.rows)) if rows is None else rows:
            for column in range(len(self.rows[row])):
                if re.search(pattern, self[row, column], re.IGNORECASE):
                    yield row, column

    def place(self, cell: Cell) -> str:
        return f"{get_column_letter(cell[1] + 1)}{cell[0] + 1}"

    def refusal(self, cause: str, cell: Cell | None = None) -> InputError:
        return InputError(
            f"{self.file}, sheet {quoted(self.title)}{f', cell {self.place(cell)}' if cell else ''}: {cause}"
        )

    def unreadable(self, cell: Cell, cause: str) -> InputError:
        return self.refusal(f"{quoted(self[cell])} {cause}", cell)
