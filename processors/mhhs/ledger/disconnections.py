"""A partition's share of the disconnection volumes of a run."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import repeat

import numpy as np
import polars as pl

from mhhs.columns.arrays import CHUNK_MPANS
from mhhs.columns.period_table import PeriodTable, in_any_period
from mhhs.ledger.day_view import DayView
from mhhs.protocol.mpans import mpan_numbers
from mhhs.protocol.runs import Totals
from mhhs.rules import controls, disconnection, findings
from mhhs.rules.days import SettlementDay
from mhhs.rules.standing import Event, Standing

Views = Callable[[SettlementDay], DayView]


@dataclass(frozen=True)
class Lost:
    """What some MPANs lost in one event. `cells` is None if the reference day has another period length."""

    event: Event
    cells: PeriodTable | None
    findings: pl.DataFrame


def disconnection_totals(views: Views, standing: Standing, at_closure: Views | None = None) -> Iterator[Totals]:
    """`at_closure` has the reference days as the day's first RF run saw them, if they have changed since."""
    if not standing.events:
        return
    earlier = lost_by_all(views, standing, at_closure) if at_closure else repeat(None)
    for lost, then in zip(lost_by_all(views, standing), earlier, strict=False):
        yield Totals(findings=lost.findings)
        if lost.cells is None:
            continue
        event_id = pl.lit(lost.event.event_id)
        cells = lost.cells.only("wh", "count", "reference_wh", "settled_wh").with_keys(event_id=event_id)
        advanced = disconnection.supplier_advanced_losses(disconnection.supplier_advanced_volume(cells), standing)
        others = disconnection.bm_unit_volume_losses(disconnection.bm_unit_volume(cells), standing)
        by_mpan = controls.of_periods(wh=cells.total("wh"), count=cells.total("count"))
        unreferenced = controls.of_periods(mpans=np.array([disconnection.without_reference(lost.cells)]))
        yield Totals(
            dde=PeriodTable.merged([advanced, others]),
            dde_controls=by_mpan.with_keys(event_id=event_id),
            dde_unreferenced=unreferenced.with_keys(event_id=event_id),
        )
        if then and then.cells is not None and (change := cells["wh"] - then.cells["wh"]).any():
            yield Totals(findings=findings.listed([findings.reference_moved(lost.event, int(change.sum()))]))


def lost_by_all(views: Views, standing: Standing, references: Views | None = None) -> Iterator[Lost]:
    for some in standing["disconnections"].select(pl.col("mpan").unique(maintain_order=True)).iter_slices(CHUNK_MPANS):
        yield from lost_by(some, views, standing, references)


def lost_by(mpans: pl.DataFrame, views: Views, standing: Standing, references: Views | None = None) -> Iterator[Lost]:
    view = views(standing.day)
    mpan_rows = view.registry.rows_of(mpan_numbers(mpans["mpan"]))
    event_day = view.settled(mpan_rows[mpan_rows >= 0], standing)
    for event, impacted in disconnection.impacted_periods(mpans, standing):
        if event.reference_day.minutes != standing.day.minutes:
            yield Lost(event, None, findings.listed([]))
            continue
        cells = disconnection.impacted_cells(event_day, mpans, impacted)
        reference_day = (references or views)(event.reference_day)
        reference = reference_day.settled(mpan_rows[(mpan_rows >= 0) & in_any_period(impacted)], standing)
        unshaped = disconnection.missing_reference_shapes(cells, reference, event, standing)
        uncounted = mpans.filter(in_any_period(impacted)).join(cells.keys, on="mpan", how="anti")
        no_shape = findings.listed(findings.no_reference_shape(event, category) for category in unshaped)
        found = pl.concat([no_shape, findings.not_counted(event, uncounted)])
        yield Lost(event, disconnection.volumes(cells, reference, event, standing), found)
