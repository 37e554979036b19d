"""The Volume Allocation Service's part in a disconnection: correction and allocation."""

from dataclasses import dataclass

import numpy as np

from mhhs.columns.arrays import Ints, Mask
from mhhs.columns.period_table import PeriodTable
from mhhs.rules.controls import imbalance
from mhhs.rules.correction import corrected_totals, rounded
from mhhs.rules.disconnection import EVENT_UNIT
from mhhs.rules.findings import Finding, periods_text
from mhhs.rules.standing import Standing
from mhhs.rules.volumes import by_class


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


def allocated_volume(corrected_components: PeriodTable, signs: Ints) -> PeriodTable:
    """BMUADDV, DDE 3.24, 3.25: Σ CORDC of a BM Unit's import classes, less that of its export classes, rounded once."""
    signed = corrected_components.with_figures(wh=corrected_components["wh"] * signs)
    net = signed.summed(["event_id", "bm_unit"]).sorted()
    return net.with_figures(wh=rounded(net["wh"], net["count"] > 0))


def allocate(totals: PeriodTable, standing: Standing) -> Allocation:
    """DDE 3.26, 3.27: correct TBMDDV, allocate it, and validate the result."""
    exact, has_factor, signs = corrected_totals(totals, standing)
    counted = has_factor & (totals["count"] > 0)
    allocated = allocated_volume(PeriodTable(totals.keys, {"wh": exact, "count": counted.astype(np.int64)}), signs)
    result = totals.with_figures(corrected_wh=rounded(exact, counted), has_factor=has_factor)
    findings = _missing_factors(totals, has_factor) + imbalance(
        "allocated disconnection energy",
        ("the allocated volume", allocated.total("wh")),
        ("corrected import less export", signs[:, 0] @ result["corrected_wh"]),
        allowed=counted.sum(axis=0),  # each is rounded on its own
    )
    return Allocation(result, allocated, findings)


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
