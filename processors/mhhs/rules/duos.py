"""Volumes for use-of-system charges (MDS 17 to 19). Only whole-current meters count."""

import numpy as np
import polars as pl

from mhhs.rules.codes import EMBEDDED_ACTUAL_FLAGS
from mhhs.rules.period_table import PeriodTable
from mhhs.rules.registration import host_distributor
from mhhs.rules.settlement import actual, de_energised, energised, usable

whole_current = pl.col("connection_type") == "W"
embedded = pl.col("distributor") != host_distributor()


def duos_totals(cells: PeriodTable) -> PeriodTable:
    """TUV, TNEM, TNDM and DTVA, MDS 18."""
    by = ["gsp_group", "distributor", "supplier", "duos_tariff"]
    return _totals(cells, by, included=whole_current, is_actual=actual, counted=de_energised & actual)


def embedded_totals(cells: PeriodTable) -> PeriodTable:
    """ETUV and its counts, MDS 19, which counts any flag and has a narrower list of actual ones."""
    by = ["gsp_group", "distributor", "duos_tariff"]
    is_actual = pl.col("quality").is_in(EMBEDDED_ACTUAL_FLAGS)
    return _totals(cells, by, included=whole_current & embedded, is_actual=is_actual, counted=de_energised)


def _totals(cells: PeriodTable, by: list[str], included: pl.Expr, is_actual: pl.Expr, counted: pl.Expr) -> PeriodTable:
    cells = cells.where(included & usable & (energised | counted))
    settled, on, wh, count = cells.mask(pl.col("settled")), cells.mask(energised), cells["wh"], cells["count"]
    values = count.sum(axis=1, dtype=np.int64)
    figures = {
        "wh": wh * settled[:, None],
        "energised_count": count * on[:, None],
        "de_energised_count": count * ~on[:, None],
        # Figures for the whole day have one column. The last two say what most of a tariff's MPANs are.
        "actual_wh": (wh.sum(axis=1) * (settled & cells.mask(is_actual)))[:, None],
        "export_majority": np.where(cells.mask(pl.col("direction") == "E"), values, -values)[:, None],
        "domestic_majority": np.where(cells.mask(pl.col("domestic") == "T"), values, -values)[:, None],
    }
    return PeriodTable(cells.keys, figures).summed(by)
