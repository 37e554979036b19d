"""The volume that each MPAN lost in a demand disconnection event."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from mhhs.columns.arrays import Ints, Mask
from mhhs.columns.period_table import PeriodTable, by_period, in_any_period, looked_up, row_of
from mhhs.rules.days import SettlementDay
from mhhs.rules.settlement import energised, takes_a_shape
from mhhs.rules.shapes import category_name
from mhhs.rules.standing import Event, Standing
from mhhs.rules.volumes import BM_UNIT, by_loss_factor, class_totals

EVENT_UNIT = ("event_id", *BM_UNIT)

_advanced = pl.col("market_segment") == "A"


def overlaps(starts: Ints, ends: Ints, day: SettlementDay) -> Mask:
    """For each stretch of time and each period: whether they overlap. Ends are excluded."""
    period_ends = day.period_ends
    return (starts[:, None] < period_ends) & (ends[:, None] > period_ends - day.step) & (starts < ends)[:, None]


def impacted_periods(mpans: pl.DataFrame, standing: Standing) -> Iterator[tuple[Event, Mask]]:
    """DDE 2, 3.14, 3.16: for each event and MPAN, the periods that overlap both one of its windows and the event.

    An MPAN and period count once, under the first event.
    """
    unclaimed = np.ones((len(mpans), standing.day.periods), bool)
    for event in standing.events:
        windows = standing["disconnections"].filter(event_id=event.event_id)
        owner = row_of(windows.select("mpan"), mpans)
        windows, owner = windows.filter(owner >= 0), owner[owner >= 0]
        row, period = np.nonzero(overlaps(windows["start"].to_numpy(), windows["end"].to_numpy(), standing.day))
        impacted = np.zeros_like(unclaimed)
        impacted[owner[row], period] = True
        impacted &= unclaimed & overlaps(np.array([event.start]), np.array([event.end]), standing.day)
        unclaimed &= ~impacted
        yield event, impacted


def reference_periods(day: SettlementDay, reference_day: SettlementDay) -> Ints:
    """DDE 1.4: for each period, the index of the one that starts at the same clock time on the reference day.

    A long reference day gives the first of the two. If a short one lacks the time, it gives the hour after.
    """
    starts = reference_day.clock_starts()
    return np.array(
        [starts.index(time if time in starts else time.replace(hour=time.hour + 1)) for time in day.clock_starts()]
    )


def advanced_disconnected_wh(reference_wh: Ints, settled_wh: Ints, non_bm_stor_wh: Ints) -> Ints:
    """ADDV, DDE 3.14: demand that was lost, less what the site shed on instruction."""
    return np.maximum(0, reference_wh - settled_wh - non_bm_stor_wh)


def bm_disconnected_wh(reference_wh: Ints, settled_wh: Ints) -> Ints:
    """BMDDV, DDE 3.16: demand that a smart or unmetered MPAN lost."""
    lost_wh: Ints = np.maximum(0, reference_wh - settled_wh)
    return lost_wh


def supplier_advanced_volume(lost: PeriodTable) -> PeriodTable:
    """SADDV, DDE 3.14, 3.15: Σ ADDV for each BM Unit and class, still apart by loss factor."""
    return by_loss_factor(lost.where(_advanced), EVENT_UNIT)


def supplier_advanced_losses(advanced_volume: PeriodTable, standing: Standing) -> PeriodTable:
    """SADDVL, DDE 3.14, 3.15: Σ (LLF − 1) × ADDV, unrounded, beside the volume."""
    return class_totals(advanced_volume, standing)


def bm_unit_volume(lost: PeriodTable) -> PeriodTable:
    """BMDDV of a BM Unit, DDE 3.16, 3.17: the sum over its MPANs for each class, still apart by loss factor."""
    return by_loss_factor(lost.where(~_advanced), EVENT_UNIT)


def bm_unit_volume_losses(volume: PeriodTable, standing: Standing) -> PeriodTable:
    """BMDDVL, DDE 3.16, 3.17: Σ (LLF − 1) × BMDDV, unrounded, beside the volume."""
    return class_totals(volume, standing)


def impacted_cells(mpan_cells: PeriodTable, mpans: pl.DataFrame, impacted: Mask) -> PeriodTable:
    """DDE 1.2, 3.1, 3.3: what the run settles in the impacted periods. The MPAN must be registered and energised."""
    cells = mpan_cells.where(pl.col("settled") & energised)
    count = cells["count"] * impacted[row_of(cells.keys.select("mpan"), mpans)]
    return PeriodTable(cells.keys, {"settled_wh": cells["wh"] * count, "count": count}).counted()


def volumes(cells: PeriodTable, reference_cells: PeriodTable, event: Event, standing: Standing) -> PeriodTable:
    """Add `reference_wh`, `stor_wh`, the volume `wh`, and whether each value is `referenced`, to impacted cells."""
    settled = reference_cells.where(pl.col("settled")).only("wh", "count").summed(["mpan", "quantity"])
    row = row_of(cells.keys.select("mpan", "quantity"), settled.keys)
    reference_wh, referenced = (
        settled.rows_or_zero(figure, row)[:, reference_periods(standing.day, event.reference_day)] * cells["count"]
        for figure in ("wh", "count")
    )
    stor_wh = _non_bm_stor(cells, event, standing) * cells["count"]
    wh = np.where(
        cells.mask(_advanced)[:, None],
        advanced_disconnected_wh(reference_wh, cells["settled_wh"], stor_wh),
        bm_disconnected_wh(reference_wh, cells["settled_wh"]),
    )
    return cells.with_figures(reference_wh=reference_wh, stor_wh=stor_wh, wh=wh, referenced=referenced)


def without_reference(cells: PeriodTable) -> int:
    """How many MPANs have an impacted period for which the reference day settles nothing in their quantity."""
    return cells.keys.filter(in_any_period(cells["count"] > cells["referenced"]))["mpan"].n_unique()


def missing_reference_shapes(
    cells: PeriodTable, reference_cells: PeriodTable, event: Event, standing: Standing
) -> list[str]:
    """The load shapes that the reference day lacks, in a period that an impacted one is compared with."""
    lacking = reference_cells.where(takes_a_shape & pl.col("lacks_shape"))
    if not len(lacking):
        return []
    gaps = ~standing.on(event.reference_day).load_shapes.shaped(lacking.keys).found & (lacking["count"] > 0)
    needed = cells.only("count").summed(["mpan", "quantity"])
    wanted = needed.rows_or_zero("count", row_of(lacking.keys.select("mpan", "quantity"), needed.keys))
    used = in_any_period(gaps[:, reference_periods(standing.day, event.reference_day)] & (wanted > 0))
    return lacking.keys.filter(used).select(category_name().unique()).to_series().to_list()


def _non_bm_stor(cells: PeriodTable, event: Event, standing: Standing) -> Ints:
    """NonBM, which applies to the advanced segment alone."""
    rows = standing["non_bm_stor"].filter(event_id=event.event_id)
    stor_wh = looked_up(cells.keys, by_period(rows, ["mpan"], pl.col("wh"), standing.day.periods))
    return np.where(cells.mask(_advanced)[:, None] & (stor_wh > 0), stor_wh, 0)
