"""A partition's answer to a barrier.

Volumes come from the running aggregates, and defaults from the record of which periods have a value. The journal is
read only for the few MPANs that a run must report on or move: de-energised, unsettled, mapped, storage, disconnected.
"""

from collections.abc import Iterator

import numpy as np
import polars as pl

from mhhs.blocks import Tables
from mhhs.columns.arrays import Ints, Mask, chunks, distinct
from mhhs.columns.period_table import PeriodTable
from mhhs.columns.spans import Spans
from mhhs.formats.catalogue import frame_schema
from mhhs.ledger import register_scan
from mhhs.ledger.cuts import Cut
from mhhs.ledger.day_view import DayView, unlisted, with_lists
from mhhs.ledger.disconnections import disconnection_totals
from mhhs.ledger.partition import Partition
from mhhs.protocol.mpans import mpan_numbers
from mhhs.protocol.runs import RUN_COLUMNS, TOTALS_AT_ONCE, Barrier, MpanReports, Partial, PartitionTotals, Totals
from mhhs.rules import controls, duos, findings, mpan_reports, volumes
from mhhs.rules.losses import loss_factors
from mhhs.rules.settlement import settled
from mhhs.rules.standing import Standing

_CELLS_AT_ONCE = 10_000


def partials(partition: Partition, number: int, cut: Cut) -> Iterator[Partial]:
    """The MPAN-level reports as they are made, then the partition's totals."""
    run, parts = cut.barrier.run, list[Totals]()
    for part in work(partition, cut):
        if isinstance(part, Totals):
            parts = [Totals.merged(parts), part] if len(parts) == TOTALS_AT_ONCE else [*parts, part]
        else:
            yield MpanReports(run, number, part)
    yield PartitionTotals(**vars(Totals.merged(parts)), run=run, partition=number, offset=cut.offset)


def work(partition: Partition, cut: Cut) -> Iterator[Tables | Totals]:
    standing, days = cut.barrier.standing, partition.days
    day = standing.day
    if day.date in days.forgotten:
        yield Totals(findings.listed([findings.day_dropped(day.date)]))
        return
    other_lengths = [other for other in days.with_data if other.date == day.date and other != day]
    found = [findings.other_period_length(other, sum(days.facts(other).held_wh)) for other in other_lengths]
    for event in standing.events:
        if event.reference_day.date in days.forgotten:
            found.append(findings.event_left_out(event.event_id, "Retention has dropped the reference day."))
    yield Totals(findings.listed(found))
    yield from _with_cells_summed(_volumes(partition.view(day), cut.barrier), standing)
    yield from disconnection_totals(partition.view, standing, partition.views_at_closure(cut))


def _with_cells_summed(parts: Iterator[Tables | Totals | PeriodTable], standing: Standing) -> Iterator[Tables | Totals]:
    """Summing has a fixed cost, so settled cells wait until there are many."""
    waiting: list[PeriodTable] = []
    for part in parts:
        if not isinstance(part, PeriodTable):
            yield part
            continue
        waiting.append(part)
        if sum(map(len, waiting)) >= _CELLS_AT_ONCE:
            yield totals_of(PeriodTable.concatenated(waiting), standing)
            waiting = []
    if waiting:
        yield totals_of(PeriodTable.concatenated(waiting), standing)


def _volumes(view: DayView, barrier: Barrier) -> Iterator[Tables | Totals | PeriodTable]:
    standing = barrier.standing
    no_one = np.zeros(view.day.periods, np.int64)
    held = controls.of_periods(registered=no_one, not_energised=no_one, held_wh=view.state.held_wh)
    yield Totals(register_scan.guessed_dates(view), register=held)
    aggregates = [unlisted(view.state.aggregates.cells())]  # settling has a fixed cost, so they wait for company

    listed = pl.concat([standing[table]["mpan"] for table in ("additional_bm_units", "storage_register")])
    listed_rows = view.registry.rows_of(mpan_numbers(listed))
    for mpan_rows in chunks(np.arange(len(view.registry.mpans)), register_scan.CHUNK_MPANS):
        scan = register_scan.scanned(view, mpan_rows)
        yield Totals(scan.findings, register=scan.counts)
        own_listed = listed_rows[(listed_rows >= mpan_rows[0]) & (listed_rows <= mpan_rows[-1])]
        to_read = np.append(scan.unusual, own_listed)
        for some in chunks(distinct(np.append(to_read, scan.with_gaps))):
            yield from _beyond_the_aggregates(view, barrier, some, np.isin(some, to_read), aggregates)
            aggregates = []
    yield from (settled(cells, standing) for cells in aggregates)


def totals_of(cells: PeriodTable, standing: Standing) -> Totals:
    """Everything that a run sums, from cells that have been through `settled`."""
    by_loss_factor = volumes.by_loss_factor(cells)
    factors, missing_factors = loss_factors(by_loss_factor.keys, standing)
    found = [
        findings.missing_shapes(cells, standing),
        findings.missing_classes(cells),
        findings.missing_loss_factors(by_loss_factor, missing_factors),
        findings.unlisted_distributors(cells),
        findings.derived_shapes(cells),
    ]
    return Totals(
        findings.together(found),
        classes=volumes.class_totals_with(by_loss_factor, factors),
        duos=duos.total_uncorrected_volume(cells),
        embedded=duos.embedded_total_uncorrected_volume(cells),
        controls=controls.cell_controls(cells),
    )


def _beyond_the_aggregates(
    view: DayView, barrier: Barrier, mpan_rows: Ints, to_read: Mask, others: list[PeriodTable]
) -> Iterator[Tables | Totals | PeriodTable]:
    """The `others` are settled and given with these MPANs' cells."""
    standing = barrier.standing
    read, unread = mpan_rows[to_read], mpan_rows[~to_read]
    gaps = view.gaps(view.state.covered(unread), view.stretches(unread))
    values = Spans.concatenated([view.values(read), gaps.tagged(owner=gaps["owner"] + len(read))])
    cells = view.cells(values, np.concatenate([read, unread]))

    # The aggregates have counted the held values, as if no MPAN were on a list. Put that right, and add the defaults.
    listed = with_lists(cells, standing)
    is_held = cells.keys["quality"].is_not_null().to_numpy()
    moved = is_held & listed.mask(pl.col("mapped_unit").is_not_null() | pl.col("storage"))
    as_counted = [unlisted(cells.where(moved)).negated()] if moved.any() else []
    both = settled(PeriodTable.concatenated([listed, *as_counted, *others]), standing)
    mpan_cells = both.head(len(cells))
    yield both.where(np.pad(moved | ~is_held, (0, len(both) - len(cells)), constant_values=True))

    yield Totals(
        findings=findings.together([findings.unsettled_energy(mpan_cells), findings.stale_mappings(mpan_cells)])
    )
    reports = {"de_energised_consumption": mpan_reports.de_energised_consumption(mpan_cells)}
    if barrier.run.run not in mpan_reports.RUNS_WITHOUT_DEFAULTS:
        reports["defaults"] = mpan_reports.defaults(mpan_cells, standing)
    yield {name: _message(name, rows, view) for name, rows in reports.items() if len(rows)}


def _message(name: str, rows: pl.DataFrame, view: DayView) -> pl.DataFrame:
    since = view.registry.connection_type_from(mpan_numbers(rows["mpan"]), view.day, view.knowledge)
    return rows.hstack([since])[[column for column in frame_schema(name) if column not in RUN_COLUMNS]]
