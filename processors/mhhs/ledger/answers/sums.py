"""Questions whose answers are totals, to be added to those of the other partitions."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from itertools import chain

import numpy as np
import polars as pl

from mhhs.barriers import Totals
from mhhs.blocks import Block
from mhhs.ledger import census
from mhhs.ledger.answers.as_of import AsOf
from mhhs.ledger.book import chunks
from mhhs.ledger.day_view import DayView, with_lists
from mhhs.ledger.disconnections import disconnection_totals
from mhhs.ledger.partials import totals_of
from mhhs.ledger.partition import Partition
from mhhs.rules import derived_shapes, volumes
from mhhs.rules.days import Ints, SettlementDay
from mhhs.rules.period_table import PeriodTable, row_of
from mhhs.rules.settlement import settled
from mhhs.rules.standing import Standing


def recount(partition: Partition, question: Block) -> Iterator[Block]:
    """A run's totals from the journal and the register alone, without the running aggregates."""
    as_of = AsOf.asked(partition, question)
    standing = as_of.standing
    parts = (totals_of(as_of.view().settled(slots, standing), standing) for slots in as_of.in_chunks())
    yield Totals.merged(chain(parts, disconnection_totals(as_of.view, standing))).block()


def movement(partition: Partition, question: Block) -> Iterator[Block]:
    """Class totals at each step from one run to another. Each step changes one thing, and is named for it."""
    first, second = (AsOf(partition, partition.cut(question.facts[name])) for name in ("run", "other"))
    yield Totals.merged(_steps(first, second, slots) for slots in first.in_chunks()).block()


def actual_import(partition: Partition, question: Block) -> Iterator[Block]:
    """The day's actual values by load shape category, and every category that its import MPANs have."""
    view = partition.view(SettlementDay(date.fromisoformat(question.facts["day"]), question.facts["minutes"]))
    for slots in chunks(np.arange(len(view.registry.mpans)), census.CHUNK_MPANS):
        view.stretches(slots)  # so that the registry has a profile for each
    categories = view.registry.registrations().frame().filter("registered", direction="I")
    tables = {
        "values": derived_shapes.actual_import(view.book.aggregates.cells()),
        "categories": PeriodTable(categories, {}).summed(derived_shapes.KIND),
    }
    yield Totals(tables).block()


def _steps(first: AsOf, second: AsOf, slots: Ints) -> Totals:
    before, after = first.view(), second.view()
    start, end = _cells(before, slots), _cells(after, slots)
    steps = {"start": start, "defaults_replaced": start, "readings": start, "registration": start}
    if before.day == after.day:  # a new period length is standing data, and explains everything
        with_readings = _cells(replace(before, journal_end=after.journal_end), slots)
        steps |= {"defaults_replaced": _defaults_replaced(start, with_readings), "readings": with_readings}
        steps |= {"registration": end}
    tables = {name: _class_totals(cells, first.standing) for name, cells in steps.items()}
    shapes = [
        first.standing["load_shapes"].filter(~pl.col("derived")),
        second.standing["load_shapes"].filter("derived"),
    ]
    rederived = replace(first.standing, tables=first.standing.tables | {"load_shapes": pl.concat(shapes)})
    moves_shapes = before.day == after.day and len(shapes[1]) > 0
    tables["derived_shapes"] = _class_totals(end, rederived) if moves_shapes else tables["registration"]
    return Totals(tables | {"standing_data": _class_totals(end, second.standing)})


def _cells(view: DayView, slots: Ints) -> PeriodTable:
    return view.cells(view.values(slots), slots)


def _defaults_replaced(before: PeriodTable, after: PeriodTable) -> PeriodTable:
    """The later values in the periods that had none, and the earlier values in the rest."""
    gaps = before.where(pl.col("quality").is_null()).summed(["mpan"])

    def within_gaps(cells: PeriodTable, wanted: bool) -> PeriodTable:
        kept = (gaps.rows_or_zero("count", row_of(cells.keys.select("mpan"), gaps.keys)) > 0) == wanted
        return PeriodTable(cells.keys, {name: figure * kept for name, figure in cells.figures.items()})

    return PeriodTable.concatenated([within_gaps(before, False), within_gaps(after, True)])


def _class_totals(mpan_cells: PeriodTable, standing: Standing) -> PeriodTable:
    cells = with_lists(mpan_cells, standing)
    cells = settled(cells.summed(cells.keys.drop("mpan").columns), standing)
    return volumes.class_totals(volumes.by_loss_factor(cells), standing)
