"""The cells of a meter export, and the problems that were met in reading them."""

from contextlib import suppress
from datetime import date, datetime
from typing import NamedTuple

import polars as pl

from mhhs.errors import InputError
from mhhs.formats.meter_exports.headings import Heading
from mhhs.formats.tables import Chunk, Parsed, Table, Values

_MOST_PROBLEMS_SHOWN = 10


class Problem(NamedTuple):
    line: int
    column: str
    cause: str


class Cells:
    """All the rows of a table. Reading a column notes each cell that is unreadable, and gives null for it."""

    def __init__(self, table: Table, dates: list[Heading], numbers: list[Heading]) -> None:
        self.table = table
        self.values = Values(table, [date.position for date in dates], [number.position for number in numbers])
        self.problems: list[Problem] = []
        chunks = [self._without_broken(chunk) for chunk in table.chunks()]
        if not any(chunk.cells.height for chunk in chunks):
            self.refuse_problems()
            raise table.refusal("has no rows below its header.")
        self._cells = pl.concat(chunk.cells for chunk in chunks)
        self.lines = pl.concat(chunk.lines.cast(pl.Int64) for chunk in chunks)

    def __getitem__(self, heading: Heading) -> pl.Series:
        return self._cells.to_series(heading.position)

    def read(self, heading: Heading, parsed: Parsed, *, required: bool = False) -> pl.Series:
        causes = parsed.causes if parsed.causes is not None else pl.Series(dtype=pl.String).clear(len(self.lines))
        if required:
            causes = causes.zip_with(parsed.values.is_not_null(), causes.fill_null("is blank, and is needed."))
        self.blame(pl.DataFrame({"line": self.lines, "cause": causes}), heading.text)
        return parsed.values

    def texts(self, heading: Heading, *, required: bool = False) -> pl.Series:
        return self.read(heading, self.values.texts(self[heading]), required=required)

    def blame(self, rows: pl.DataFrame, column: str = "") -> None:
        """Note the `cause` of each of these rows that has one."""
        found = rows.select("line", "cause").drop_nulls().unique(maintain_order=True)
        self.problems += (Problem(line, column, cause) for line, cause in found.iter_rows())

    def stamps_of(self, cells: pl.Series) -> dict[str, date | datetime]:
        """The distinct texts that can be read as dates or times."""
        stamps = {}
        for text in cells.unique().drop_nulls():
            with suppress(ValueError):
                stamps[text] = self.values.stamp(text)
        return stamps

    def described_problems(self) -> list[str]:
        """The first problem of each line."""
        first = {problem.line: problem for problem in reversed(self.problems)}
        return [
            f"{self.table.name}, {self.table.row_word} {line}{column and ', '}{column}: {cause}"
            for line, column, cause in sorted(first.values())
        ]

    def refuse_problems(self) -> None:
        if problems := self.described_problems():
            more = len(problems) - _MOST_PROBLEMS_SHOWN
            ending = [f"and {more:,} more rows."] if more > 0 else []
            advice = "Nothing was written. --skip-bad-rows leaves such rows out."
            raise InputError("\n".join([*problems[:_MOST_PROBLEMS_SHOWN], *ending, advice]))

    def _without_broken(self, chunk: Chunk) -> Chunk:
        self.problems += (Problem(line, "", cause) for line, cause in chunk.broken)
        return chunk
