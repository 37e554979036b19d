"""The form in which spans wait: small, and holding on to none of their file's text.

A packed span has its count of `periods`, and the low 16 bits of each value in `low_wh`. The few spans that need more
also have their whole values in `wide_wh`.
"""

import numpy as np
import polars as pl

from mhhs.columns.arrays import Ints, dropping, gathered, lists, offsets, ranges, taken_ranges

LABELS = ("quantity", "sender", "event", "dispute_id", "quality")
VALUES = ("low_wh", "wide_wh")


def packed(spans: pl.DataFrame) -> pl.DataFrame:
    periods, wh = spans["wh"].list.len().to_numpy().astype(np.int64), _end_to_end(spans["wh"])
    bounds, low = offsets(periods), wh.astype(np.uint16)
    is_wide = np.zeros(len(spans), bool)
    is_wide[np.searchsorted(bounds, np.flatnonzero(low != wh), side="right") - 1] = True
    return dropping(spans, "wh").with_columns(
        pl.col("mpan").cast(pl.Int64),
        pl.col(LABELS).cast(pl.Categorical),
        pl.coalesce("received_at", "sent_at"),
        periods=periods,
        low_wh=lists(pl.Series(low), periods),
        wide_wh=lists(pl.Series(taken_ranges(wh, bounds, np.flatnonzero(is_wide)).astype(np.int64)), periods * is_wide),
    )


def values_at(spans: pl.DataFrame, rows: Ints) -> Ints:
    """The watt-hours of these packed spans, end to end."""
    low, wide = (gathered(spans[column], rows) for column in VALUES)
    wh = _end_to_end(low).astype(np.int64)
    wh[ranges(offsets(low.list.len().to_numpy())[:-1], wide.list.len().to_numpy())] = _end_to_end(wide)
    return wh


def _end_to_end(values: pl.Series) -> Ints:
    return values.explode(empty_as_null=False).to_numpy()
