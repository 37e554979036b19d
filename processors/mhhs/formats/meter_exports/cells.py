"""The cells of a meter export, and the problems that were met in reading them."""

from collections.abc import Collection, Iterable
from contextlib import suppress
from datetime import date, datetime
from typing import NamedTuple

import polars as pl

from mhhs.errors import InputError
from mhhs.formats.fields import BLANKS, IS_NEEDED
from mhhs.formats.meter_exports.headings import Heading
from mhhs.formats.tables import Parsed, Table, Values
from mhhs.formats.wording import agreeing, counted

NUMBER = r"^[-+−]?[.,]?\d[\d.,' ]*([eE][-+]?\d+)?$"

_MOST_PROBLEMS_SHOWN = 10
_SAMPLE_ROWS = 2_000


class Problem(NamedTuple):
    line: int
    column: str
    cause: str


class Complaint(NamedTuple):
    """What is wrong with a mark, such as an unknown flag. It is a problem only where the mark has a value beside it."""

    column: str
    cause: str
    is_of_unit: bool = False


class Cells:
    """All the rows of a table. Reading a column notes each cell that is unreadable, and gives null for it."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.values = Values(table)
        self.used: set[Heading] = set()
        self.needs: list[str] = []
        """What the user must settle. Reading goes on with a stand-in, so that one refusal can list it all."""
        self.complaints: dict[Complaint, int] = {}
        """Each with the number by which a frame of values refers to it."""
        self.notes = list(table.titles)
        """What is written above and below the table."""
        whole = table.whole()
        if table.unnamed and len(table.header) + table.unnamed in map(len, whole.ragged.values()):
            table.header += [""] * table.unnamed  # the last columns have cells, but no headings
            whole = table.whole()
        self.headings = [Heading(position, text) for position, text in enumerate(table.header)]
        self.problems = [Problem(line, "", cause) for line, cause in whole.broken]
        self._cells, self.lines, self.ragged = whole.cells, whole.lines, whole.ragged
        if self.lines.is_empty():
            self.refuse()
            raise table.refusal("has no rows below its header.")

    def __getitem__(self, heading: Heading) -> pl.Series:
        return self._cells.to_series(heading.position)

    def written(self, heading: Heading) -> pl.Series:
        """The cells as trimmed text, with none judged."""
        cells = self[heading]
        if cells.dtype in (pl.Duration, pl.Binary, pl.Object):
            cells = pl.Series([cell and str(cell) for cell in cells.to_list()], dtype=pl.String)
        return cells.cast(pl.String).str.strip_chars().replace("", None)

    def sample(self, headings: Iterable[Heading]) -> pl.Series:
        """The first cells of these columns that hold anything."""
        texts = pl.concat(self.written(heading).drop_nulls().head(_SAMPLE_ROWS) for heading in headings)
        return texts.filter(~texts.str.to_lowercase().is_in(BLANKS))

    def mostly(self, pattern: str, *headings: Heading) -> bool:
        texts = self.sample(headings)
        return 2 * texts.str.contains(pattern).sum() >= len(texts) > 0

    def drop(self, lines: Collection[int]) -> None:
        kept = ~self.lines.is_in(list(lines))
        self._cells, self.lines = self._cells.filter(kept), self.lines.filter(kept)
        self.problems = [problem for problem in self.problems if problem.line not in lines]

    def need(self, text: str) -> None:
        if text not in self.needs:
            self.needs.append(text)

    def number_of(self, complaint: Complaint) -> int:
        return self.complaints.setdefault(complaint, len(self.complaints))

    def warn_of(self, rows: pl.DataFrame, text: str, ending: str = "") -> None:
        """Warn if there are any such rows. `text` is for `agreeing`, with a second {} for the first one's place."""
        if rows.height:
            first = f"(from {self.table.row_word} {rows['line'].sort()[0]})"
            self.table.warn(agreeing(rows.height, text).replace("{}", first, 1) + ending)

    def read(self, heading: Heading, parsed: Parsed, *, required: bool = True) -> pl.Series:
        self.used.add(heading)
        causes = parsed.causes if parsed.causes is not None else pl.Series(dtype=pl.String).clear(len(self.lines))
        if required:
            causes = causes.zip_with(parsed.values.is_not_null(), causes.fill_null(IS_NEEDED))
        self.blame(pl.DataFrame({"line": self.lines, "cause": causes}), heading.text)
        return parsed.values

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

    def described_problems(self, problems: Iterable[Problem] | None = None) -> list[str]:
        """The first problem of each line, unless others are given."""
        first = {problem.line: problem for problem in reversed(self.problems)}
        return [
            f"{self.table.name}, {self.table.row_word} {line}{column and ', '}{column}: {cause}"
            for line, column, cause in sorted(problems or first.values())
        ]

    def refuse(self, *, for_rows: bool = True) -> None:
        """Raise one error with every need, and a row for each cause, if there are any."""
        said = [f"{self.table.name}: {need}" for need in self.needs]
        if for_rows and self.problems:
            by_cause = {problem.cause: problem for problem in sorted(self.problems, reverse=True)}
            shown = sorted(by_cause.values(), key=lambda problem: ("--" not in problem.cause, problem))
            shown = shown[:_MOST_PROBLEMS_SHOWN]
            more = len({problem.line for problem in self.problems} - {problem.line for problem in shown})
            said += self.described_problems(shown) + [f"and {counted(more, 'more row')}."] * (more > 0)
            said.append("Nothing was written. --skip-bad-rows leaves such rows out.")
        if said:
            raise InputError("\n".join(said))
