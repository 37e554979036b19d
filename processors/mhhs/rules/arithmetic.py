"""Exact arithmetic. Energy is whole watt-hours; factors and weights are whole billionths."""

import numpy as np
import polars as pl

from mhhs.rules.days import Ints

BILLION = 10**9


def billionths(decimal_text: pl.Expr) -> pl.Expr:
    return decimal_text.cast(pl.Decimal(18, 9)).to_physical().cast(pl.Int64)


def in_billionths(wh: pl.Expr) -> pl.Expr:
    return wh.cast(pl.Int128) * BILLION


def product(wh: Ints, factor_billionths: Ints) -> tuple[Ints, Ints]:
    """Energy × factor with nothing lost and no overflow: whole watt-hours, and billionths of one to add to them."""
    whole_factor = factor_billionths // BILLION
    fraction = factor_billionths - whole_factor * BILLION
    gwh = wh // BILLION
    small = (wh - gwh * BILLION) * fraction
    carried = small // BILLION
    return wh * whole_factor + gwh * fraction + carried, small - carried * BILLION


def rounded(whole_wh: Ints, billionths_wh: Ints) -> Ints:
    """To the nearest watt-hour, half away from zero (MDS 13.1)."""
    carried = billionths_wh // BILLION
    floor, rest = whole_wh + carried, billionths_wh - carried * BILLION
    nearest: Ints = floor + np.where(floor >= 0, rest >= BILLION // 2, rest > BILLION // 2)
    return nearest


def rounded_ratio(numerator: int, denominator: int) -> int:
    """To the nearest whole number, half away from zero. The denominator is positive."""
    size = (2 * abs(numerator) + denominator) // (2 * denominator)
    return size if numerator >= 0 else -size


def decimal_text(whole: pl.Expr, places: int) -> pl.Expr:
    """Watt-hours as kWh with 3 places, or as MWh with 6."""
    size, unit = whole.cast(pl.Int128).abs(), 10**places
    sign = pl.when(whole < 0).then(pl.lit("-")).otherwise(pl.lit(""))
    return pl.format("{}{}.{}", sign, size // unit, (size % unit).cast(pl.String).str.zfill(places))
