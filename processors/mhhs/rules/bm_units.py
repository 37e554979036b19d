"""Which BM Unit an MPAN's energy belongs to."""

import numpy as np
import polars as pl

from mhhs.columns.arrays import columns_of, repeated, rows_at
from mhhs.columns.period_table import column_for
from mhhs.rules.standing import latest

_OWNER = ("supplier", "gsp_group")
_BY_CONVENTION = pl.format("2_{}{}000", "gsp_group", "supplier")


def with_bm_unit(values: pl.DataFrame, bm_units: pl.DataFrame) -> pl.DataFrame:
    """MDS 2.4, 7.1: the `mapped_unit` if it is an additional unit of this supplier and group; else their base unit."""
    listed = latest(bm_units, "bm_unit")
    listed = rows_at(listed, np.arange(len(listed))[::-1])  # the later base unit wins
    owners = columns_of(values, _OWNER)
    base = column_for(owners.hstack([repeated("kind", "base", len(owners))]), listed, "bm_unit")
    additional = values["mapped_unit"].alias("bm_unit")
    if additional.count():
        additional = column_for(
            owners.hstack([repeated("kind", "additional", len(owners)), additional]), listed, "bm_unit"
        )
    return values.with_columns(bm_unit=pl.coalesce(additional, base, _BY_CONVENTION))
