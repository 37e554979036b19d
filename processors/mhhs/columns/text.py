"""Exact figures as text."""

import polars as pl


def decimal_text(whole: pl.Expr, places: int) -> pl.Expr:
    """Watt-hours as kWh with 3 places, or as MWh with 6."""
    size, unit = whole.cast(pl.Int128).abs(), 10**places
    sign = pl.when(whole < 0).then(pl.lit("-")).otherwise(pl.lit(""))
    return pl.format("{}{}.{}", sign, size // unit, (size % unit).cast(pl.String).str.zfill(places))
