"""Which BM Unit an MPAN's energy belongs to."""

import polars as pl

from mhhs.rules.standing import latest

_OWNER = ("supplier", "gsp_group")


def with_bm_unit(values: pl.DataFrame, bm_units: pl.DataFrame) -> pl.DataFrame:
    """MDS 2.4, 7.1: the `mapped_unit` if it is an additional unit of this supplier and group; else their base unit."""
    listed = latest(bm_units, "bm_unit")
    additional = listed.filter(kind="additional").select(*_OWNER, mapped_unit="bm_unit", additional_unit="bm_unit")
    base = latest(listed.filter(kind="base"), *_OWNER).select(*_OWNER, base_unit="bm_unit")
    return (
        values.join(additional, on=(*_OWNER, "mapped_unit"), how="left", maintain_order="left")
        .join(base, on=_OWNER, how="left", maintain_order="left")
        .with_columns(
            bm_unit=pl.coalesce("additional_unit", "base_unit", pl.format("2_{}{}000", "gsp_group", "supplier"))
        )
        .drop("additional_unit", "base_unit")
    )
