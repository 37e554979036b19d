"""Exact arithmetic. Energy is whole watt-hours; factors and weights are whole billionths."""

from decimal import Decimal
from fractions import Fraction
from typing import TypeVar

import numpy as np
import polars as pl

from mhhs.columns.arrays import Array, Ints

Whole = TypeVar("Whole", int, Array, pl.Expr)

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


def nearest(numerator: Whole, denominator: Whole | int) -> Whole:
    """MDS 13.1: the nearest whole number, half away from zero. Every figure is rounded here, once.

    The denominator is positive.
    """
    size = (2 * abs(numerator) + denominator) // (2 * denominator)
    signed: Whole = size - 2 * size * (numerator < 0)
    return signed


def nearest_wh(whole_wh: Ints, billionths_wh: Ints) -> Ints:
    """For a sum of `product`s, which might overflow if it were made one number."""
    carried, rest = np.divmod(billionths_wh, BILLION)
    negative = whole_wh + carried < 0
    rounded: Ints = whole_wh + carried + negative + nearest(rest - BILLION * negative, BILLION)
    return rounded


def nearest_decimal(exact: Fraction, places: int) -> Decimal:
    return Decimal(f"{nearest(exact.numerator * 10**places, exact.denominator)}e-{places}")
