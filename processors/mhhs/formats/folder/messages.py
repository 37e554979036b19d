"""Spans, in any order, put together as reading messages."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import polars as pl

from mhhs.columns.arrays import dropping, lists, may_have_twin, offsets, rows_at
from mhhs.errors import InputError
from mhhs.formats.catalogue import frame_schema
from mhhs.formats.folder.packing import VALUES, values_at
from mhhs.formats.history import CompactStep, Step
from mhhs.formats.validation import MOST_PERIODS_IN_MESSAGE
from mhhs.rules.days import MINUTE

STEP_MESSAGES = 200_000
STEP_PERIODS = 2_000_000
"""Few enough that each step can use the memory of the last."""

_IDENTITY = ("file", "number", "mpan", "quantity", "sender", "sent_at", "received_at", "event", "dispute_id")


def message_steps(spans: pl.DataFrame) -> Iterator[Step]:
    """The packed `spans` must have every span of its messages. They come out by time of receipt, file and first row."""
    ordered = _in_order(dropping(spans, *VALUES))
    firsts = ordered["starts_message"].arg_true().to_numpy()
    periods_before = offsets(ordered["periods"].to_numpy())[np.append(firsts, ordered.height)]
    if (too_long := np.flatnonzero(np.diff(periods_before) > MOST_PERIODS_IN_MESSAGE)).size:
        raise InputError(
            f"readings: MPAN {ordered['mpan'][int(firsts[too_long[0]])]:013} has more than "
            f"{MOST_PERIODS_IN_MESSAGE:,} periods in one message. Split its file."
        )
    steps = max(-(-len(firsts) // STEP_MESSAGES), -(-int(periods_before[-1]) // STEP_PERIODS))
    cuts = [int(firsts[len(firsts) * step // steps]) for step in range(steps)]
    for start, stop in pairwise([*dict.fromkeys(cuts), ordered.height]):
        pieces = ordered[start:stop]
        yield CompactStep("readings", _nested(pieces, pl.Series(values_at(spans, pieces["place"].to_numpy()))))


def _in_order(spans: pl.DataFrame) -> pl.DataFrame:
    identity = [column for column in _IDENTITY if column in spans.columns and _varies(spans[column])] or ["mpan"]
    shared = np.flatnonzero(may_have_twin(spans[identity]))
    first_lines = rows_at(spans[[*identity, "line"]], shared).select(pl.col("line").min().over(identity)).to_series()
    spans = spans.with_columns(spans["line"].scatter(shared, first_lines)).with_row_index("place")
    order = [column for column in ("received_at", "file", "line", "first_end") if _varies(spans[column])]
    spans = spans.sort(order, maintain_order=True) if order else spans

    def changes(column: str) -> pl.Expr:
        return pl.col(column).ne_missing(pl.col(column).shift())

    end, step = pl.col("first_end").to_physical(), pl.col("minutes").cast(pl.Int64) * MINUTE
    starts_message = changes("file") | changes("line")
    follows_on = end.eq_missing((end + pl.col("periods") * step).shift()) & ~changes("minutes") & ~changes("quality")
    return spans.with_columns(starts_message=starts_message, starts_span=starts_message | ~follows_on)


def _varies(column: pl.Series) -> bool:
    return bool(column.ne_missing(column[:1]).any())


def _nested(pieces: pl.DataFrame, values: pl.Series) -> pl.DataFrame:
    counts = np.add.reduceat(pieces["periods"].to_numpy(), pieces["starts_span"].arg_true().to_numpy())
    spans = pieces.filter("starts_span")
    records = spans.select("first_end", "minutes", "quality", wh=lists(values, counts))
    firsts = spans["starts_message"].arg_true().to_numpy().astype(np.int64)
    messages = spans.filter("starts_message").with_columns(
        spans=lists(records.to_struct(), np.diff(firsts, append=spans.height))
    )
    return messages.select(*frame_schema("readings"), pl.selectors.by_name("format_codes", require_all=False))
