"""The tables of both pages. They are built here, so that one small template draws them all."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from mhhs.reporting.runs import Energy
from mhhs.reporting.wording import NOTHING, mwh, share

MOST_ROWS = 500
ENERGY_HEADINGS = ("Import MWh", "Export MWh", "Losses MWh", "Actual", "Estimated", "Defaulted")
_LONGEST_TEXT = 400


class PageCell(NamedTuple):
    text: str
    number: float | None = None
    """What a figure sorts by."""
    bar: float | None = None
    """From 0 to 1: the length of a bar beside the figure."""
    link: str | None = None
    alarming: bool = False


@dataclass(frozen=True)
class PageTable:
    title: str
    headings: Sequence[str]
    rows: list[list[PageCell]]
    cut_short: bool

    @property
    def figures(self) -> list[bool]:
        """Which columns hold figures."""
        return [any(cell.number is not None for cell in column) for column in zip(*self.rows, strict=True)]


def table(title: str, headings: Sequence[str], rows: Iterable[Sequence[object]], most: int = MOST_ROWS) -> PageTable:
    """A table of the first rows, so that a page stays small: put the rows that matter first."""
    cells = [[_cell(value) for value in row] for row in islice(rows, most + 1)]
    return PageTable(title, headings, cells[:most], len(cells) > most)


def mwh_cell(wh: int | None, longest: int = 0) -> PageCell:
    return PageCell(mwh(wh), wh or 0, abs(wh or 0) / longest if longest else None)


def count_cell(count: int, longest: int = 0) -> PageCell:
    return PageCell(f"{count:,}", count, count / longest if longest else None)


def share_cell(part: int, whole: int, bar: bool = False) -> PageCell:
    fraction = part / whole if whole else 0
    return PageCell(share(part, whole), round(fraction, 6), min(fraction, 1) if bar else None)


def energy_cells(wh: Energy) -> list[PageCell]:
    shares = (share_cell(part, wh.total) for part in (wh.actual, wh.estimated, wh.defaulted))
    return [*map(mwh_cell, (wh.imported, wh.export, wh.losses)), *shares]


def _cell(value: object) -> PageCell:
    if isinstance(value, PageCell):
        return value
    if isinstance(value, int):
        return count_cell(value)
    text = NOTHING if value in (None, "") else str(value)
    return PageCell(text if len(text) <= _LONGEST_TEXT else f"{text[:_LONGEST_TEXT]}…")
