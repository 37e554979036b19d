"""BM Unit, class and storage volumes with their losses (MDS 10 to 12)."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from mhhs.rules.arithmetic import rounded
from mhhs.rules.classes import CONSUMPTION, LOSSES
from mhhs.rules.losses import FACTOR_OF, loss_factors, losses
from mhhs.rules.period_table import PeriodTable
from mhhs.rules.standing import Standing

BM_UNIT = ("gsp_group", "supplier", "bm_unit")
_CLASSED = ("consumption_class", "losses_class", "quantity", "connection_type", "storage")

counts_as_storage = pl.col("storage") & (pl.col("quantity") == "AI") & (pl.col("market_segment") != "U")
"""MDS 12.5, 12.8: metered import on the storage register."""


def by_loss_factor(cells: PeriodTable, by: Sequence[str] = BM_UNIT) -> PeriodTable:
    """Settled cells summed as far as they can be before losses are applied."""
    return cells.where(pl.col("settled")).with_keys(storage=counts_as_storage).summed([*by, *_CLASSED, *FACTOR_OF])


def class_totals(volumes: PeriodTable, standing: Standing) -> PeriodTable:
    """Exact, unrounded consumption and losses by class, from the sums of `by_loss_factor`."""
    factors, _ = loss_factors(volumes.keys, standing["line_loss_factors"], standing.day)
    loss_wh, loss_billionths = losses(volumes["wh"], factors)
    with_losses = volumes.with_figures(loss_wh=loss_wh, loss_billionths=loss_billionths)
    return with_losses.summed(volumes.keys.drop(FACTOR_OF).columns)


def by_class(totals: PeriodTable, by: Sequence[str] = BM_UNIT) -> PeriodTable:
    """A C row and an L row for each class, rounded once (MDS 13.1). A losses row has the count of its values."""
    figures = [name for name in totals.figures if not name.startswith("loss_")]
    consumption = totals.only(*figures).with_keys(ccc_id=pl.col("consumption_class"), component=pl.lit(CONSUMPTION))
    lost = totals.only("count", "loss_wh", "loss_billionths")
    lost = lost.with_keys(ccc_id=pl.col("losses_class"), component=pl.lit(LOSSES)).summed([*by, "ccc_id", "component"])
    loss_figures = {name: np.zeros_like(lost["count"]) for name in figures}
    loss_figures |= {"wh": rounded(lost["loss_wh"], lost["loss_billionths"]), "count": lost["count"]}
    parts = [consumption.summed([*by, "ccc_id", "component"]), PeriodTable(lost.keys, loss_figures)]
    return PeriodTable.concatenated(parts).counted().sorted()


def storage_by_class(totals: PeriodTable) -> PeriodTable:
    """SC and SCLOSS, MDS 12.8 and 12.9."""
    return by_class(totals.where(pl.col("storage")), by=["bm_unit"])


def changes(previous: PeriodTable, current: PeriodTable) -> PeriodTable:
    """What moved since the day's previous run (MDS 2.5). If the period length changed, periods go by their number."""
    periods = max(previous["wh"].shape[1], current["wh"].shape[1])

    def side(table: PeriodTable, sign: int) -> PeriodTable:
        wh, count = (np.pad(table[name], ((0, 0), (0, periods - table[name].shape[1]))) for name in ("wh", "count"))
        return PeriodTable(table.keys, {"previous_wh": wh * (sign < 0), "wh": wh * (sign > 0), "count": sign * count})

    both = PeriodTable.merged([side(previous, -1), side(current, +1)]).sorted()
    return both.with_figures(change_wh=both["wh"] - both["previous_wh"])
