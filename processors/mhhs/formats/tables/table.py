"""A table as a file holds it: a header, and rows of cells that have not been interpreted yet."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from mhhs.columns.arrays import Ints
from mhhs.errors import InputError
from mhhs.formats.tables.options import TableOptions
from mhhs.formats.wording import quoted

MOST_TITLE_ROWS = 50
MOST_COLUMNS = 2_000
UNCALCULATED = "#UNCALCULATED!"
"""The cell of a formula that has no result."""

_PUNCTUATION, _ZONE = re.compile("[^a-z0-9]+"), re.compile("(?<=.)(utc|gmt)$")

HeaderTest = Callable[[Sequence[str]], int]
"""How like the wanted header a row is: zero or False for not at all. The first of the best rows is taken."""


class NoHeaderError(InputError):
    """A file has rows, and none of them names its columns."""


@dataclass(frozen=True)
class Chunk:
    cells: pl.DataFrame
    """A column for each of the header's, by position: text, unless the file has types. Blank rows are left out."""
    lines: pl.Series
    """Each row's line in the file, counted from 1."""
    share_read: float
    broken: list[tuple[int, str]] = field(default_factory=list)
    """The line and the cause, for each row that could not be split into the header's cells."""
    ragged: dict[int, list[str]] = field(default_factory=dict)
    """The cells of each broken row that had too few or too many, by line."""

    @staticmethod
    def joined(parts: Sequence["Chunk"]) -> "Chunk":
        cells, lines = pl.concat(part.cells for part in parts), pl.concat(part.lines for part in parts)
        broken = [row for part in parts for row in part.broken]
        ragged = {line: row for part in parts for line, row in part.ragged.items()}
        return Chunk(cells, lines, parts[-1].share_read, broken, ragged)


Unrepeated = tuple[Chunk, pl.DataFrame, Ints]
"""Some columns of every row; the other columns of the rows in which they differ from the row above; and those rows."""


class Table(ABC):
    header: list[str]
    row_word = "line"
    unnamed = 0
    """How many blank headings followed the last of `header`."""
    has_decimal_points = True
    """Whether the kind of file makes a point the decimal mark, unless a comma is seen."""

    def __init__(self, path: Path, options: TableOptions, name: str) -> None:
        self.path, self.options, self.name = path, options, name
        self.warnings: list[str] = []
        self.titles: list[str] = []
        """The rows above the header."""
        self.published_headings: dict[str, str] = {}
        """What the file calls a column, where the header has been given our name for it."""

    @abstractmethod
    def chunks(self) -> Iterator[Chunk]:
        """Every row below the header, from the start on each call."""

    def without_repeats(self, whole: Mapping[str, int], repeating: Mapping[str, int]) -> Iterator[Unrepeated] | None:
        """The columns at these positions, under these names, if the file can drop repeats as it is decoded."""
        return None

    def whole(self) -> Chunk:
        return Chunk.joined([*self.chunks()] or [text_chunk({}, len(self.header), 1.0, [])])

    def warn(self, text: str) -> None:
        if (warning := f"{self.name}: {text}") not in self.warnings:
            self.warnings.append(warning)

    def refusal(self, cause: str, line: int | None = None) -> InputError:
        return InputError(f"{self.name}, {self.row_word} {line}: {cause}" if line else f"{self.name}: {cause}")

    def _take_header(self, rows: Sequence[Sequence[str]], index: int) -> None:
        """Make `rows[index]` the header, without any unnamed columns at its end."""
        self.header = [name.strip() for name in without_blank_end(rows[index])]
        self.unnamed = len(rows[index]) - len(self.header)
        self.titles = [" ".join(row) for row in rows[:index]]
        if len(self.header) > MOST_COLUMNS:
            raise self.refusal(f"has more than {MOST_COLUMNS:,} columns.")
        if any(sum(bool(cell.strip()) for cell in row) > 2 for row in rows[:index]):
            self.warn(f"the header is on {self.row_word} {index + 1}, and what is above it was ignored.")

    def _no_header(self, first_rows: Iterable[str]) -> InputError:
        first = next((row.strip() for row in first_rows if row.strip()), None)
        if first is None:
            return self.refusal("is empty. A table needs at least its header.")
        return NoHeaderError(f"{self.name}: has no header that names its columns. It begins {quoted(first)}.")


def heading_key(heading: str) -> str:
    """Headings are compared by their letters and digits alone, less any closing UTC or GMT."""
    return _ZONE.sub("", _PUNCTUATION.sub("", heading.lower()))


def without_blank_end(cells: Sequence[str]) -> Sequence[str]:
    length = len(cells)
    while length and not cells[length - 1].strip():
        length -= 1
    return cells[:length]


def text_chunk(
    rows: Mapping[int, Sequence[str]], width: int, share: float, broken: list[tuple[int, str]], empty: str | None = None
) -> Chunk:
    """Of rows of text, by their lines. An empty cell becomes `empty`."""
    columns = zip(*rows.values(), strict=True) if rows else [()] * width
    cells = pl.DataFrame([pl.Series(str(position), cells, pl.String) for position, cells in enumerate(columns)])
    return Chunk(cells.select(pl.all().replace("", empty)), pl.Series(list(rows), dtype=pl.Int64), share, broken)
