"""A partition's answer to a barrier.

Volumes come from the running aggregates, and defaults from the record of which periods have a value. The journal is
read only for the few MPANs that a run must report on or move: de-energised, unsettled, mapped, storage, disconnected.
"""

from collections.abc import Iterator

import numpy as np
import polars as pl

from mhhs.barriers import RUN_COLUMNS, Barrier, Totals
from mhhs.blocks import Block
from mhhs.formats.catalogue import frame_schema
from mhhs.ledger import census
from mhhs.ledger.book import chunks
from mhhs.ledger.day_view import DayView, unlisted, with_lists
from mhhs.readings import mpan_numbers
from mhhs.rules import controls, duos, exceptions, findings, volumes
from mhhs.rules.days import Ints, Mask
from mhhs.rules.period_table import PeriodTable
from mhhs.rules.settlement import settled
from mhhs.rules.spans import Spans
from mhhs.rules.standing import Standing


def partials(view: DayView, barrier: Barrier) -> Iterator[Block | Totals]:
    """Blocks of MPAN-level reports, and totals that add up to the partition's."""
    standing = barrier.standing
    no_one = np.zeros(view.day.periods, np.int64)
    yield Totals({"census": controls.of_periods(registered=no_one, not_energised=no_one, held_wh=view.book.held_wh)})
    yield totals_of(settled(unlisted(view.book.aggregates.cells()), standing), standing)

    yield Totals(findings=census.guessed_dates(view))

    listed = pl.concat([standing[table]["mpan"] for table in ("additional_bm_units", "storage_register")])
    listed_slots = view.registry.slots(mpan_numbers(listed))
    for slots in chunks(np.arange(len(view.registry.mpans)), census.CHUNK_MPANS):
        counted = census.census(view, slots)
        yield Totals({"census": counted.counts}, counted.findings)
        to_read = np.union1d(counted.unusual, listed_slots[(listed_slots >= slots[0]) & (listed_slots <= slots[-1])])
        for some in chunks(np.union1d(to_read, counted.with_gaps)):
            yield from _beyond_the_aggregates(view, barrier, some, np.isin(some, to_read))


def totals_of(cells: PeriodTable, standing: Standing) -> Totals:
    """Everything that a run sums, from cells that have been through `settled`."""
    by_loss_factor = volumes.by_loss_factor(cells)
    tables = {
        "classes": volumes.class_totals(by_loss_factor, standing),
        "duos": duos.duos_totals(cells),
        "embedded": duos.embedded_totals(cells),
        "controls": controls.cell_controls(cells),
    }
    found = [
        findings.missing_shapes(cells, standing),
        findings.missing_classes(cells),
        findings.missing_loss_factors(by_loss_factor, standing),
        findings.unlisted_distributors(cells),
        findings.derived_shapes(cells),
    ]
    return Totals(tables, pl.concat(found))


def _beyond_the_aggregates(view: DayView, barrier: Barrier, slots: Ints, to_read: Mask) -> Iterator[Block | Totals]:
    standing = barrier.standing
    read, unread = slots[to_read], slots[~to_read]
    gaps = view.gaps(view.book.covered(unread), view.stretches(unread))
    values = Spans.concatenated([view.values(read), gaps.tagged(owner=gaps["owner"] + len(read))])
    cells = view.cells(values, np.concatenate([read, unread]))

    # The aggregates have counted the held values, as if no MPAN were on a list. Put that right, and add the defaults.
    mpan_cells = settled(with_lists(cells, standing), standing)
    is_held = cells.mask(pl.col("quality").is_not_null())
    moved = is_held & mpan_cells.mask(pl.col("mapped_unit").is_not_null() | pl.col("storage"))
    corrections = [mpan_cells.where(moved | ~is_held), settled(unlisted(cells.where(moved)).negated(), standing)]
    yield totals_of(PeriodTable.concatenated(corrections), standing)

    yield Totals(findings=pl.concat([findings.unsettled_energy(mpan_cells), findings.stale_mappings(mpan_cells)]))
    reports = {"de_energised_consumption": exceptions.de_energised_consumption(mpan_cells)}
    if barrier.run.run not in exceptions.RUNS_WITHOUT_DEFAULTS:
        reports["defaults"] = exceptions.defaults(mpan_cells, standing)
    yield Block("reports", tables={name: _message(name, rows, view) for name, rows in reports.items() if len(rows)})


def _message(name: str, rows: pl.DataFrame, view: DayView) -> pl.DataFrame:
    since = view.registry.connection_type_from(mpan_numbers(rows["mpan"]), view.day, view.knowledge)
    return rows.with_columns(since).select(column for column in frame_schema(name) if column not in RUN_COLUMNS)
