"""Rows that can be used, and are probably mistakes."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from mhhs.rules.days import Ints
from mhhs.rules.parameters import Parameters

CHECK_DIGIT_WEIGHTS = (3, 5, 7, 13, 17, 19, 23, 29, 31, 37, 41, 43)

# The weighted sum of every group of four digits, for each of the three groups before the check digit.
_GROUP_SUMS = np.reshape(CHECK_DIGIT_WEIGHTS, (3, 4)) @ (np.arange(10_000) // [[1000], [100], [10], [1]] % 10)


def check_digits(first_twelve: Ints) -> Ints:
    groups = (first_twelve // 10**8, first_twelve // 10**4 % 10**4, first_twelve % 10**4)
    total: Ints = np.sum([sums[group] for sums, group in zip(_GROUP_SUMS, groups, strict=True)], axis=0)
    return total % 11 % 10


def wrong_check_digit(mpans: pl.Series) -> str | None:
    """The first MPAN whose last digit is not the one that the others call for."""
    numbers = mpans.cast(pl.Int64).to_numpy()
    wrong = numbers[check_digits(numbers // 10) != numbers % 10]
    return f"{wrong[0]:013}" if len(wrong) else None


def periods_beyond_their_day(name: str, rows: pl.DataFrame, parameters: Parameters) -> Iterator[str]:
    if "period" not in rows.columns:
        return
    for day, period in rows.group_by("settlement_day").agg(pl.col("period").max()).sort("settlement_day").iter_rows():
        if period > (periods := parameters.day(day).periods):
            yield f"{name} has period {period} for {day}, which has only {periods}. Such rows are never used."
            return
