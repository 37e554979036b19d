"""Which BM Unit an MPAN's energy belongs to."""

import polars as pl

from mhhs.columns.period_table import column_for
from mhhs.rules.standing import latest

_OWNER = ("supplier", "gsp_group")


def with_bm_unit(values: pl.DataFrame, bm_units: pl.DataFrame) -> pl.DataFrame:
    """MDS 2.4, 7.1: the `mapped_unit` if it is an additional unit of this supplier and group; else their base unit."""
    listed, owners = latest(bm_units, "bm_unit").reverse(), values[list(_OWNER)]  # the later of two base units wins
    base = column_for(owners.with_columns(kind=pl.lit("base")), listed, "bm_unit")
    additional = values["mapped_unit"]
    if additional.count():
        additional = column_for(owners.with_columns(kind=pl.lit("additional"), bm_unit=additional), listed, "bm_unit")
    return values.with_columns(bm_unit=pl.coalesce(additional, base, pl.format("2_{}{}000", "gsp_group", "supplier")))
