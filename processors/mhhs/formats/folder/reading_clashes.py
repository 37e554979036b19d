"""Readings of one period in different files, with nothing but the files' names to put them in order.

Spans are compared first, so that only those which overlap are taken apart into periods, and a few at a time.
"""

from collections.abc import Iterator

import numpy as np
import polars as pl

from mhhs.columns.arrays import dropping, may_have_twin, ranges
from mhhs.formats.folder.packing import VALUES, values_at
from mhhs.formats.folder.precedence import tallied
from mhhs.rules import codes
from mhhs.rules.days import MINUTE

PERIODS_AT_ONCE = 2_000_000


def reading_clashes(spans: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """`spans` must have every span of its MPANs for its times of receipt."""
    if spans["file"].n_unique() < 2:
        return
    for _, batch in _overlapping(spans).group_by("batch"):
        batch = batch.sort("file", maintain_order=True)
        period_index = ranges(batch["period_index"].to_numpy(), batch["periods"].to_numpy())
        period_index -= period_index.min()
        last = np.zeros(period_index.max() + 1, np.int64)
        np.maximum.at(last, period_index, np.arange(len(period_index)))
        span = np.repeat(np.arange(batch.height), batch["periods"].to_numpy())
        values = values_at(spans, batch["place"].to_numpy())
        file, quality, quantity = (batch[column].to_numpy() for column in ("file", "quality", "quantity"))
        winner = span[last[period_index]]
        differs = (values != values[last[period_index]]) | (quality[span] != quality[winner])
        lost = differs & (file[span] != file[winner]) & (quantity[span] * quantity[winner] >= 0)
        yield tallied(pl.DataFrame({"file": file[span[lost]], "winner": file[winner[lost]]}))


def _overlapping(spans: pl.DataFrame) -> pl.DataFrame:
    """The spans that overlap another file's. Those of one MPAN, times and period have the same `period_index`."""
    end, step = pl.col("first_end").to_physical(), pl.col("minutes").cast(pl.Int64) * MINUTE
    first, after, rivals = pl.col("first"), pl.col("first") + pl.col("periods"), pl.col("rivals")
    is_settled = (pl.col("event") == codes.ACTIVE_POWER) & pl.col("quantity").is_in(codes.QUANTITIES).fill_null(True)
    spans = (
        dropping(spans, *VALUES)
        .with_row_index("place")
        .filter(may_have_twin(spans["mpan", "sent_at", "received_at"]))
        .filter(is_settled)
        .select(
            "place",
            "file",
            "periods",
            pl.col("quality").to_physical(),
            # Import and export are never rivals, and a blank quantity may be either.
            quantity=((pl.col("quantity") == "AI").cast(pl.Int8) * 2 - 1).fill_null(0),
            rivals=pl.struct("mpan", "sent_at", "received_at", "minutes", phase=end % step).hash(),
            first=end // step,
        )
        .sort("rivals", "first")
    )
    suspects = spans.filter(rivals == rivals.shift(), first < after.shift())["rivals"]
    begins_stretch = (first >= after.cum_max().shift().over("rivals")).fill_null(True)
    spans = spans.filter(rivals.is_in(suspects.implode())).with_columns(stretch=begins_stretch.cum_sum())
    spans = spans.filter(pl.col("file").n_unique().over("stretch") > 1)
    before = (pl.col("periods").cum_sum() - pl.col("periods")).alias("before")
    start = pl.col("before").first().over("stretch")
    return spans.with_columns(before).with_columns(
        period_index=start + first - first.first().over("stretch"), batch=start // PERIODS_AT_ONCE
    )
