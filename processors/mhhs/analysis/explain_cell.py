"""The MPANs behind one published figure."""

from dataclasses import dataclass

import polars as pl

from mhhs.analysis.corrections import with_corrections, with_its_factors
from mhhs.analysis.source import AsOf
from mhhs.errors import InputError
from mhhs.protocol.questions import OneFigure
from mhhs.rules.arithmetic import BILLION, in_billionths, nearest

_MOST_NAMED = 40


@dataclass(frozen=True)
class Cell:
    bm_unit: str
    ccc_id: str
    period: int
    event_id: str | None = None
    """For a disconnection volume."""


@dataclass(frozen=True)
class Contributions:
    cell: Cell
    as_of: AsOf
    component: str
    rows: pl.DataFrame
    """A row for each MPAN, largest first. Its `share` is exact, in billionths of a watt-hour."""

    @property
    def exact(self) -> int:
        return int(self.rows["share"].sum())

    @property
    def wh(self) -> int:
        """The published figure: the exact sum, rounded once."""
        return nearest(self.exact, BILLION)


def explain_cell(as_of: AsOf, cell: Cell) -> list[Contributions]:
    """MDS 16.1: one, unless the class table uses the id for both consumption and losses."""
    _check(as_of, cell)
    answers = list(as_of.source.ask(OneFigure(run=as_of.run, now=as_of.now, **vars(cell))))
    classes = sorted({ccc_id for answer in answers for column in answer.classes for ccc_id in column if ccc_id})
    what = f"volumes of event {cell.event_id}" if cell.event_id else "volumes"
    if not classes:
        raise InputError(f"BM Unit {cell.bm_unit} has no {what} in {as_of.title}. Check its id, such as 2__CALFA000.")
    if cell.ccc_id not in classes:
        named = ", ".join(classes[:_MOST_NAMED])
        raise InputError(f"BM Unit {cell.bm_unit} has no {what} in class {cell.ccc_id}. Its classes are {named}.")
    rows = pl.concat(answer.rows for answer in answers)
    if rows.is_empty():
        raise InputError(f"BM Unit {cell.bm_unit} has no {what} in class {cell.ccc_id} in period {cell.period}.")
    rows = with_corrections(rows, with_its_factors(as_of)) if cell.event_id else rows
    shares = {
        "C": rows.filter(consumption_class=cell.ccc_id).with_columns(share=in_billionths(pl.col("wh"))),
        "L": rows.filter(losses_class=cell.ccc_id).with_columns(share="losses"),
    }
    return [
        Contributions(cell, as_of, component, own.sort(pl.col("share").abs(), "mpan", descending=[True, False]))
        for component, own in shares.items()
        if len(own)
    ]


def _check(as_of: AsOf, cell: Cell) -> None:
    as_of.check_period(cell.period)
    events = [event.event_id for event in as_of.standing.events]
    if cell.event_id is not None and cell.event_id not in events:
        settled = f"It settles {', '.join(events)}." if events else "It settles none."
        raise InputError(f"{as_of.title} has no volumes of event {cell.event_id}. {settled}")
