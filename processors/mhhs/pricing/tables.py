"""Priced runs as the tables that users get, with exact decimals."""

import polars as pl

from mhhs.formats.output import mwh
from mhhs.formats.output.tables import scaled
from mhhs.pricing.priced_run import TARIFF, UNPRICED, PricedRun
from mhhs.rules.duos_charges import FIXED

FILES = ("imbalance", "duos_charges", "unpriced")

_EXACT = pl.Decimal(38, 9)


def gbp(pence: str | pl.Expr) -> pl.Expr:
    return scaled(pence, 2)


def of_run(priced: PricedRun) -> dict[str, pl.DataFrame]:
    amount = pl.col("amount") * pl.when(charge=FIXED).then(1000).otherwise(1)
    tables = (
        priced.imbalance.select(
            *("supplier", "period"),
            *(mwh(f"{name}_wh").alias(f"{name}_mwh") for name in ("credited", "contract", "imbalance")),
            gbp_per_mwh=pl.col("gbp_per_mwh").cast(_EXACT),
            gbp=gbp("pence"),
        ),
        priced.duos.select(
            *TARIFF,
            "charge",
            quantity=scaled(amount, 3),
            rate_pence=pl.col("rate_pence").cast(_EXACT),
            gbp=gbp("pence"),
        ),
        priced.unpriced.select(*UNPRICED.names()[:-2], mwh=mwh("wh"), cause="cause"),
    )
    named = pl.lit(priced.run.settlement_day).alias("settlement_day"), pl.lit(priced.run.run).alias("run")
    return {name: rows.select(*named, pl.all()) for name, rows in zip(FILES, tables, strict=True)}


def as_written(rows: pl.DataFrame) -> pl.DataFrame:
    """Prices and rates without the zeros that their type adds, and counts of MPANs as whole numbers."""
    price = pl.selectors.by_name("gbp_per_mwh", require_all=False).cast(pl.String)
    rate = pl.selectors.by_name("rate_pence", require_all=False).cast(pl.String)
    rows = rows.with_columns(price.str.replace(r"(\.\d\d\d*?)0*$", "${1}"), rate.str.replace(r"\.?0*$", ""))
    if "quantity" not in rows.columns:
        return rows
    quantity = pl.col("quantity").cast(pl.String)
    return rows.with_columns(quantity=pl.when(charge=FIXED).then(quantity.str.strip_suffix(".000")).otherwise(quantity))
