"""BM Unit, class and storage volumes with their losses.

Losses are linear, so each ledger partition works them out exactly, and only the sum over all partitions is rounded.
"""

from collections.abc import Sequence

import numpy as np
import polars as pl

from mhhs.columns.arrays import Ints, widened
from mhhs.columns.period_table import PeriodTable
from mhhs.rules.arithmetic import nearest_wh
from mhhs.rules.classes import CONSUMPTION, LOSSES
from mhhs.rules.losses import loss_factors, losses
from mhhs.rules.standing import FACTOR_OF, Standing

BM_UNIT = ("gsp_group", "supplier", "bm_unit")
_CLASS = ("ccc_id", "component")
_CLASSED = ("consumption_class", "losses_class", "quantity", "connection_type", "storage")
_LOSS_FIGURES = ("loss_wh", "loss_billionths")


def storage_metered() -> pl.Expr:
    """SVMMC, MDS 12.5 to 12.7: the SPC of metered import on the storage register."""
    return pl.col("storage") & (pl.col("quantity") == "AI") & (pl.col("market_segment") != "U")


def by_loss_factor(cells: PeriodTable, by: Sequence[str] = BM_UNIT) -> PeriodTable:
    """Settled cells summed as far as they can be before losses are applied."""
    return cells.where(pl.col("settled")).with_keys(storage=storage_metered()).summed([*by, *_CLASSED, *FACTOR_OF])


def class_totals(volumes: PeriodTable, standing: Standing) -> PeriodTable:
    """Exact, unrounded consumption and losses by class, from the sums of `by_loss_factor`."""
    return class_totals_with(volumes, loss_factors(volumes.keys, standing)[0])


def class_totals_with(volumes: PeriodTable, factors: Ints) -> PeriodTable:
    """The same, given each sum's loss factors."""
    loss_wh, loss_billionths = losses(volumes["wh"], factors)
    with_losses = volumes.with_figures(loss_wh=loss_wh, loss_billionths=loss_billionths)
    return with_losses.summed([key for key in volumes.keys.columns if key not in FACTOR_OF])


def bm_unit_consumption(totals: PeriodTable, by: Sequence[str]) -> PeriodTable:
    """BMPC and CBMPC, MDS 1.1, 1.4, 10.1: Σ SPC, and the count of those values, in each consumption class."""
    sums = totals.only(*(name for name in totals.figures if name not in _LOSS_FIGURES))
    return sums.with_keys(ccc_id=sums.keys["consumption_class"]).labelled(component=CONSUMPTION).summed([*by, *_CLASS])


def bm_unit_losses(totals: PeriodTable, by: Sequence[str]) -> PeriodTable:
    """BMPCL, MDS 11.2: Σ (LLF − 1) × SPC in each losses class, rounded once. It has the count of its values."""
    exact = totals.only("count", *_LOSS_FIGURES).with_keys(ccc_id=totals.keys["losses_class"])
    exact = exact.labelled(component=LOSSES).summed([*by, *_CLASS])
    return exact.only("count").with_figures(wh=nearest_wh(exact["loss_wh"], exact["loss_billionths"]))


def storage_consumption(totals: PeriodTable) -> PeriodTable:
    """SC, MDS 12.8: Σ SVMMC for each BM Unit and class."""
    return bm_unit_consumption(totals.where(pl.col("storage")), ["bm_unit"])


def storage_losses(totals: PeriodTable) -> PeriodTable:
    """SCLOSS, MDS 12.9: Σ (LLF − 1) × SVMMC for each BM Unit and class."""
    return bm_unit_losses(totals.where(pl.col("storage")), ["bm_unit"])


def by_class(totals: PeriodTable, by: Sequence[str] = BM_UNIT) -> PeriodTable:
    """MDS 1.6: what VAS is given, a C row and an L row for each class."""
    return _together(bm_unit_consumption(totals, by), bm_unit_losses(totals, by))


def storage_by_class(totals: PeriodTable) -> PeriodTable:
    """MDS 12.1, 12.10: what VAS is given for storage."""
    return _together(storage_consumption(totals), storage_losses(totals))


def _together(consumption: PeriodTable, lost: PeriodTable) -> PeriodTable:
    figures = {name: lost.figures.get(name, np.zeros_like(lost["count"])) for name in consumption.figures}
    return PeriodTable.concatenated([consumption, PeriodTable(lost.keys, figures)]).counted().sorted()


def changes(previous: PeriodTable, current: PeriodTable) -> PeriodTable:
    """MDS 2.5: what moved since the day's previous run. If the period length changed, periods go by their number."""
    periods = max(previous["wh"].shape[1], current["wh"].shape[1])

    def side(table: PeriodTable, sign: int) -> PeriodTable:
        wh, count = (widened(table[name], periods) for name in ("wh", "count"))
        return PeriodTable(table.keys, {"previous_wh": wh * (sign < 0), "wh": wh * (sign > 0), "count": sign * count})

    both = PeriodTable.merged([side(previous, -1), side(current, +1)]).sorted()
    return both.with_figures(change_wh=both["wh"] - both["previous_wh"])
