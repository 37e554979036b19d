"""The Volume Allocation Service's part in a disconnection: correction and allocation."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from mhhs.columns.arrays import Array, Ints, Mask
from mhhs.columns.period_table import PeriodTable, by_period, looked_up, row_of
from mhhs.rules.arithmetic import BILLION, billionths, nearest
from mhhs.rules.controls import imbalance
from mhhs.rules.disconnection import EVENT_UNIT
from mhhs.rules.findings import Finding, periods_text
from mhhs.rules.standing import Standing, latest
from mhhs.rules.volumes import by_class

_SCALE = BILLION * BILLION
"""Unrounded corrected values are Python integers, in this many parts of a watt-hour."""


@dataclass(frozen=True)
class Allocation:
    corrected: PeriodTable
    """TBMDDV as `wh`, with CORDC as `corrected_wh` where `has_factor`."""
    allocated: PeriodTable
    """BMUADDV as `wh`, where `count` is at least 1."""
    findings: list[Finding]


def total_disconnected_volume(parts: PeriodTable) -> PeriodTable:
    """TBMDDV, DDE 3.18, 3.21, 3.22: SADDV + SADDVL + BMDDV + BMDDVL for each class, rounded before VAS uses it."""
    return by_class(parts, EVENT_UNIT)


def allocated_volume(corrected_components: PeriodTable, exports: Mask) -> PeriodTable:
    """BMUADDV, DDE 3.24, 3.25: Σ CORDC of a BM Unit's import classes, less that of its export classes, rounded once."""
    signed = corrected_components.with_figures(wh=corrected_components["wh"] * np.where(exports, -1, 1)[:, None])
    net = signed.summed(["event_id", "bm_unit"]).sorted()
    return net.with_figures(wh=_rounded(net["wh"], net["count"] > 0))


def corrected(total_wh: Array, factor: Array, weight: Array) -> Array:
    """CORDC, DDE 3.23: total × (1 + (factor − 1) × weight). The factor and the weight are in billionths."""
    exact: Array = total_wh.astype(object) * (_SCALE + (factor - BILLION).astype(object) * weight.astype(object))
    return exact


def allocate(totals: PeriodTable, standing: Standing) -> Allocation:
    """DDE 3.26, 3.27: correct TBMDDV, allocate it, and validate the result."""
    exports = (_classes(totals.keys, standing)["quantity"] == "AE").to_numpy()
    weight = weights(totals.keys, standing)
    factor, has_factor = factors(totals.keys, exports, standing)

    counted = has_factor & (totals["count"] > 0)
    exact = np.zeros(counted.shape, object)
    exact[counted] = corrected(totals["wh"][counted], factor[counted], weight[np.nonzero(counted)[0]])
    allocated = allocated_volume(PeriodTable(totals.keys, {"wh": exact, "count": counted.astype(np.int64)}), exports)
    result = totals.with_figures(corrected_wh=_rounded(exact, counted), has_factor=has_factor)
    findings = _missing_factors(totals, has_factor) + imbalance(
        "allocated disconnection energy",
        ("the allocated volume", allocated.total("wh")),
        ("corrected import less export", np.where(exports, -1, 1) @ result["corrected_wh"]),
        allowed=counted.sum(axis=0),  # each is rounded on its own
    )
    return Allocation(result, allocated, findings)


def weights(keys: pl.DataFrame, standing: Standing) -> Ints:
    """The scaling weight of each row's class, in billionths."""
    return _classes(keys, standing).select(billionths(pl.col("scaling_weight"))).to_series().to_numpy()


def whole(corrected_value: int) -> int:
    """What `corrected` gives, rounded to the unit of the total that it was given."""
    return nearest(corrected_value, _SCALE)


def factors(keys: pl.DataFrame, exports: Mask, standing: Standing) -> tuple[Ints, Mask]:
    """GCFI or GCFE for each row and period, and whether the group has factors for the period."""
    of_export, of_import = (
        looked_up(keys, by_period(standing["correction_factors"], ["gsp_group"], factor, standing.day.periods))
        for factor in (billionths(pl.col("export_factor")), billionths(pl.col("import_factor")))
    )
    factor = np.where(exports[:, None], of_export, of_import)
    return factor, factor >= 0


def _classes(keys: pl.DataFrame, standing: Standing) -> pl.DataFrame:
    classes = latest(standing["consumption_classes"], "ccc_id", "component")
    return classes[row_of(keys.select("ccc_id", "component"), classes)]


def _rounded(exact: Array, wanted: Mask) -> Ints:
    wh = np.zeros(exact.shape, np.int64)
    wh[wanted] = nearest(exact[wanted], _SCALE)
    return wh


def _missing_factors(totals: PeriodTable, has_factor: Mask) -> list[Finding]:
    figures = {"wh": totals["wh"] * ~has_factor, "count": totals["count"] * ~has_factor}
    lacking = PeriodTable(totals.keys, figures).summed(["event_id", "gsp_group"])
    return [
        Finding(
            "missing_correction_factor",
            f"{event_id}/{gsp_group}",
            f"GSP group {gsp_group} has no correction factors for {periods_text(np.flatnonzero(count))}, "
            "so its disconnection volumes there are neither corrected nor allocated.",
            int(wh.sum()),
        )
        for (event_id, gsp_group), wh, count in zip(lacking.keys.rows(), lacking["wh"], lacking["count"], strict=True)
        if count.any()
    ]
