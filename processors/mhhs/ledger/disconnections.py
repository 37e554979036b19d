"""A partition's share of the disconnection volumes of a run."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import repeat

import numpy as np
import polars as pl

from mhhs.barriers import Totals
from mhhs.ledger.book import CHUNK_MPANS
from mhhs.ledger.day_view import DayView
from mhhs.readings import mpan_numbers
from mhhs.rules import controls, disconnection, findings, volumes
from mhhs.rules.days import SettlementDay
from mhhs.rules.findings import Finding
from mhhs.rules.period_table import PeriodTable, in_any_period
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
    earlier = lost_by_all(views, standing, at_closure) if at_closure else repeat(None)
    for lost, then in zip(lost_by_all(views, standing), earlier, strict=False):
        yield Totals(findings=lost.findings)
        if lost.cells is None:
            continue
        event_id = pl.lit(lost.event.event_id)
        cells = lost.cells.only("wh", "count", "reference_wh", "settled_wh").with_keys(event_id=event_id)
        tables = {
            "dde": volumes.class_totals(volumes.by_loss_factor(cells, ["event_id", *volumes.BM_UNIT]), standing),
            "dde_controls": controls.of_periods(wh=cells.total("wh"), count=cells.total("count")),
            "dde_unreferenced": controls.of_periods(mpans=np.array([disconnection.without_reference(lost.cells)])),
        }
        yield Totals({name: table.with_keys(event_id=event_id) for name, table in tables.items()})
        if then and then.cells is not None and (change := cells["wh"] - then.cells["wh"]).any():
            yield Totals(findings=findings.listed([findings.reference_moved(lost.event, int(change.sum()))]))


def lost_by_all(views: Views, standing: Standing, references: Views | None = None) -> Iterator[Lost]:
    for some in standing["disconnections"].select(pl.col("mpan").unique(maintain_order=True)).iter_slices(CHUNK_MPANS):
        yield from lost_by(some, views, standing, references)


def lost_by(mpans: pl.DataFrame, views: Views, standing: Standing, references: Views | None = None) -> Iterator[Lost]:
    """For each event in turn, since an MPAN and period count once, under the first."""
    view = views(standing.day)
    slots = view.registry.slots(mpan_numbers(mpans["mpan"]))
    event_day = view.settled(slots[slots >= 0], standing)
    unclaimed = np.ones((len(mpans), standing.day.periods), bool)
    for event in standing.events:
        windows = standing["disconnections"].filter(event_id=event.event_id)
        impacted = disconnection.impacted_periods(mpans, windows, event, standing.day) & unclaimed
        unclaimed &= ~impacted
        if event.reference_day.minutes != standing.day.minutes:
            yield Lost(event, None, findings.listed([]))
            continue
        cells = disconnection.impacted_cells(event_day, mpans, impacted)
        reference_day = (references or views)(event.reference_day)
        reference = reference_day.settled(slots[(slots >= 0) & in_any_period(impacted)], standing)
        found = [
            findings.listed(
                _no_shape(event, disconnection.missing_reference_shapes(cells, reference, event, standing))
            ),
            _not_counted(event, mpans.filter(in_any_period(impacted)).join(cells.keys, on="mpan", how="anti")),
        ]
        yield Lost(event, disconnection.volumes(cells, reference, event, standing), pl.concat(found))


def _no_shape(event: Event, categories: list[str]) -> Iterator[Finding]:
    for category in categories:
        message = f"The reference day, {event.reference_day.date}, needs load shape {category} and lacks it."
        yield findings.event_left_out(event.event_id, message)


def _not_counted(event: Event, mpans: pl.DataFrame) -> pl.DataFrame:
    message = f"The MPAN is listed for event {event.event_id}, but was not registered and energised during it."
    return findings.found(mpans, "disconnected_mpan_not_counted", pl.col("mpan"), pl.lit(message))
