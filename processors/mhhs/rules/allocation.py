"""Volume allocation, from a run's published class totals (BSC Annex S-2)."""

from dataclasses import dataclass, field

import numpy as np
import polars as pl

from mhhs.columns.period_table import PeriodTable
from mhhs.rules import correction
from mhhs.rules.arithmetic import billionths
from mhhs.rules.correction import TAKE, Corrected, rounded
from mhhs.rules.findings import Finding, periods_text
from mhhs.rules.standing import Standing
from mhhs.rules.volumes import BM_UNIT


@dataclass(frozen=True)
class Allocated:
    """Each table has a figure where its `count` is at least 1. There is no table if the day has no factors."""

    tables: dict[str, PeriodTable] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)


def corrected_components(totals: PeriodTable, corrected: Corrected) -> PeriodTable:
    """CORC, BSC S-2 9.3.1: each class total, corrected. Consumption and losses are each their own class."""
    count = totals["count"] * corrected.has_factor
    figures = {"wh": totals["wh"] * (count > 0), "corrected_wh": rounded(corrected.exact, count > 0), "count": count}
    return PeriodTable(totals.keys, figures).counted()


def allocated_volume(totals: PeriodTable, corrected: Corrected) -> PeriodTable:
    """BMUADV, BSC S-2 9.6.1: a BM Unit's unrounded CORC, import less export. Gross demand is the import alone."""
    figures = {"wh": corrected.exact * corrected.signs, "gross_demand_wh": corrected.exact * (corrected.signs > 0)}
    return _summed_and_rounded(PeriodTable(totals.keys, figures), totals, corrected, BM_UNIT)


def deemed_take(totals: PeriodTable, corrected: Corrected) -> PeriodTable:
    """SDT, BSC S-2 9.4.1: the same difference over all of a supplier's units in a GSP group."""
    net = PeriodTable(totals.keys, {"wh": corrected.exact * corrected.signs})
    return _summed_and_rounded(net, totals, corrected, ("gsp_group", "supplier"))


def allocate(totals: PeriodTable, standing: Standing) -> Allocated:
    """`standing` is from `correction.with_factors`. A group and period with no factor has no figures."""
    if standing["correction_factors"].is_empty():
        return Allocated()
    corrected = correction.corrected_totals(totals, standing)
    has_volumes = pl.col("gsp_group").is_in(totals.keys["gsp_group"].implode())
    used = standing["correction_factors"].filter(has_volumes | (pl.col("source") == TAKE))
    tables = {
        "corrected_volumes": (components := corrected_components(totals, corrected)),
        "allocated_volumes": allocated_volume(totals, corrected),
        "deemed_take": deemed_take(totals, corrected),
        "group_correction": _by_group(used, standing.day.periods),
    }
    illustrative = [correction.ILLUSTRATIVE_WEIGHTS] * correction.has_illustrative_weights(components.keys, standing)
    doubts = [*correction.conflicting_classes(components.keys, standing), *correction.unusual_factors(used)]
    return Allocated(tables, [*illustrative, *doubts, *_uncorrected(totals, corrected)])


def _summed_and_rounded(
    exact: PeriodTable, totals: PeriodTable, corrected: Corrected, by: tuple[str, ...]
) -> PeriodTable:
    sums = exact.with_figures(count=totals["count"] * corrected.has_factor).summed(by).counted().sorted()
    return sums.with_figures(**{name: rounded(sums[name], sums["count"] > 0) for name in exact.figures})


def _by_group(used: pl.DataFrame, periods: int) -> PeriodTable:
    """The factors in billionths."""
    in_period = used["period"].to_numpy()[:, None] == np.arange(1, periods + 1)
    factors = billionths(pl.col("import_factor", "export_factor"))
    columns = used.select(factors, of_take=pl.col("source") == TAKE, count=pl.col("period") > 0).cast(pl.Int64)
    figures = {column.name: column.to_numpy()[:, None] * in_period for column in columns}
    return PeriodTable(used.select("gsp_group"), figures).summed(["gsp_group"]).sorted()


def _uncorrected(totals: PeriodTable, corrected: Corrected) -> list[Finding]:
    figures = {name: totals[name] * ~corrected.has_factor for name in ("wh", "count")}
    lacking = PeriodTable(totals.keys, figures).summed(["gsp_group"]).counted()
    message = "The group has neither correction factors nor a take for {}, so its volumes there are not allocated."
    return [
        Finding("uncorrected_volumes", group, message.format(periods_text(np.flatnonzero(count))), int(wh.sum()))
        for group, wh, count in zip(lacking.keys["gsp_group"], lacking["wh"], lacking["count"], strict=True)
    ]
