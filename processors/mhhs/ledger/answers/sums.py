"""Questions whose answers are totals, to be added to those of the other partitions."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np
import polars as pl

from mhhs.columns.arrays import Ints, chunks
from mhhs.columns.period_table import PeriodTable, row_of
from mhhs.ledger import derived_shapes, register_scan
from mhhs.ledger.answers.at_cut import AtCut
from mhhs.ledger.day_view import DayView, with_lists
from mhhs.ledger.disconnections import disconnection_totals
from mhhs.ledger.partials import totals_of, work
from mhhs.ledger.partition import Partition
from mhhs.protocol.questions import ActualImport, Movement, Recount, Rehearsal, Samples, Steps
from mhhs.protocol.runs import Totals
from mhhs.rules import volumes
from mhhs.rules.days import SettlementDay
from mhhs.rules.settlement import settled
from mhhs.rules.standing import Standing


def recount(partition: Partition, asked: Recount) -> Iterator[Totals]:
    at_cut = AtCut.asked(partition, asked)
    standing = at_cut.standing
    parts = (totals_of(at_cut.view().settled(mpan_rows, standing), standing) for mpan_rows in at_cut.in_chunks())
    yield Totals.merged(chain(parts, disconnection_totals(at_cut.view, standing)))


def rehearsal(partition: Partition, asked: Rehearsal) -> Iterator[Totals]:
    yield Totals.merged(part for part in work(partition, partition.cut_now(asked.barrier)) if isinstance(part, Totals))


def movement(partition: Partition, asked: Movement) -> Iterator[Steps]:
    first, second = (AtCut(partition, partition.cut(run)) for run in (asked.first, asked.second))
    yield Steps.merged(_steps(first, second, mpan_rows) for mpan_rows in first.in_chunks())


def actual_import(partition: Partition, asked: ActualImport) -> Iterator[Samples]:
    view = partition.view(SettlementDay(asked.day, asked.minutes))
    for mpan_rows in chunks(np.arange(len(view.registry.mpans)), register_scan.CHUNK_MPANS):
        view.stretches(mpan_rows)  # so that the registry has a profile for each
    categories = view.registry.registrations().frame().filter("registered", direction="I")
    yield Samples(
        values=derived_shapes.actual_import(view.state.aggregates.cells()),
        categories=PeriodTable(categories, {}).summed(derived_shapes.KIND),
    )


def _steps(first: AtCut, second: AtCut, mpan_rows: Ints) -> Steps:
    before, after, standing = first.view(), second.view(), first.standing
    start, end = _cells(before, mpan_rows), _cells(after, mpan_rows)
    at_start, at_end = _class_totals(start, standing), _class_totals(end, second.standing)
    if before.day != after.day:  # a new period length is standing data, and explains everything
        unmoved = dict.fromkeys(("start", "defaults_replaced", "readings", "registration", "derived_shapes"), at_start)
        return replace(Steps(standing_data=at_end), **unmoved)  # type: ignore[arg-type]
    with_readings = _cells(replace(before, journal_end=after.journal_end), mpan_rows)
    registered, derived = _class_totals(end, standing), second.standing["load_shapes"].filter("derived")
    shapes = pl.concat([standing["load_shapes"].filter(~pl.col("derived")), derived], how="diagonal")
    rederived = standing.with_tables(load_shapes=shapes)
    return Steps(
        start=at_start,
        defaults_replaced=_class_totals(_defaults_replaced(start, with_readings), standing),
        readings=_class_totals(with_readings, standing),
        registration=registered,
        derived_shapes=_class_totals(end, rederived) if len(derived) else registered,
        standing_data=at_end,
    )


def _cells(view: DayView, mpan_rows: Ints) -> PeriodTable:
    return view.cells(view.values(mpan_rows), mpan_rows)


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
