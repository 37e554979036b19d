"""Volumes for use-of-system charges."""

import numpy as np
import polars as pl

from mhhs.columns.arrays import Array
from mhhs.columns.period_table import PeriodTable, in_any_period
from mhhs.rules.codes import EMBEDDED_ACTUAL_FLAGS
from mhhs.rules.registration import host_distributor
from mhhs.rules.settlement import actual, de_energised, energised, usable

whole_current = pl.col("connection_type") == "W"
embedded = pl.col("distributor") != host_distributor()


def total_uncorrected_volume(cells: PeriodTable) -> PeriodTable:
    """TUV, MDS 17.2, 17.3, 18: Σ SPC of whole-current meters for each supplier and tariff, with its counts."""
    by = ["gsp_group", "distributor", "supplier", "duos_tariff"]
    return _totals(cells, by, included=whole_current, is_actual=actual, counted=de_energised & actual)


def embedded_total_uncorrected_volume(cells: PeriodTable) -> PeriodTable:
    """ETUV, MDS 19.1: the same for each embedded network. It counts any flag, and has fewer actual ones."""
    by = ["gsp_group", "distributor", "duos_tariff"]
    is_actual = pl.col("quality").is_in(EMBEDDED_ACTUAL_FLAGS)
    return _totals(cells, by, included=whole_current & embedded, is_actual=is_actual, counted=de_energised)


def energised_count(cells: PeriodTable, counted: pl.Expr = energised) -> Array:
    """TNEM, MDS 18, 19.1: the values of energised MPANs."""
    figure: Array = cells["count"] * cells.mask(counted)[:, None]
    return figure


def de_energised_count(cells: PeriodTable, counted: pl.Expr) -> Array:
    """TNDM, MDS 18, 19.1: the values held for de-energised MPANs, with the flags that each report counts."""
    figure: Array = cells["count"] * cells.mask(counted)[:, None]
    return figure


def daily_actual_wh(cells: PeriodTable, is_actual: pl.Expr) -> Array:
    """DTVA, MDS 18, 19.1: the day's SPC that is actual."""
    figure: Array = cells["wh"].sum(axis=1) * (cells.mask(pl.col("settled")) & cells.mask(is_actual))
    return figure


def daily_estimated_wh(totals: PeriodTable) -> Array:
    """DTVE, MDS 18, 19.1: the rest of the day's volume."""
    figure: Array = totals["wh"].sum(axis=1) - totals["actual_wh"][:, 0]
    return figure


def reported(totals: PeriodTable) -> PeriodTable:
    """A row exists where either count is at least 1."""
    return totals.where(in_any_period(totals["energised_count"] + totals["de_energised_count"])).sorted()


def _totals(cells: PeriodTable, by: list[str], included: pl.Expr, is_actual: pl.Expr, counted: pl.Expr) -> PeriodTable:
    cells = cells.marked(
        reported=included & usable & (energised | counted),
        energised=energised,
        counted=counted,
        actual=is_actual,
        exports=pl.col("direction") == "E",
        is_domestic=pl.col("domestic") == "T",
    ).where(pl.col("reported"))
    values = cells["count"].sum(axis=1, dtype=np.int64)
    figures = {
        "wh": cells["wh"] * cells.mask(pl.col("settled"))[:, None],
        "energised_count": energised_count(cells, pl.col("energised")),
        "de_energised_count": de_energised_count(cells, pl.col("counted")),
        # Figures for the whole day have one column. The last two say what most of a tariff's MPANs are.
        "actual_wh": daily_actual_wh(cells, pl.col("actual"))[:, None],
        "export_majority": np.where(cells.mask(pl.col("exports")), values, -values)[:, None],
        "domestic_majority": np.where(cells.mask(pl.col("is_domestic")), values, -values)[:, None],
    }
    return PeriodTable(cells.keys, figures).summed(by)
