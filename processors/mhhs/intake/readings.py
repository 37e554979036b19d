"""A batch of reading messages turned into spans, with the codes that the message alone decides."""

from dataclasses import replace

import numpy as np
import polars as pl

from mhhs.columns.arrays import Ints, columns_of
from mhhs.columns.period_table import groups
from mhhs.columns.spans import Spans
from mhhs.protocol.inputs import UNSENT, Readings
from mhhs.protocol.mpans import mpan_numbers
from mhhs.rules import validation
from mhhs.rules.codes import FLAGS
from mhhs.rules.days import MINUTE

_QUANTITIES = {None: validation.AS_REGISTERED, "AI": validation.IMPORT, "AE": validation.EXPORT}


def in_columns(messages: pl.DataFrame, received_at: Ints) -> Readings:
    as_written, which = groups(columns_of(messages, ("quantity", "sender", "dispute_id")))
    origins, origin = groups(as_written.select_seq(pl.all().cast(pl.String).replace("", None)))
    origin = origin[which]
    quantity = np.array([_QUANTITIES.get(text, validation.OTHER_QUANTITY) for text in origins["quantity"]], np.uint8)
    message = np.repeat(np.arange(len(messages)), messages["spans"].list.len().to_numpy())
    rows = _flattened(messages["spans"]).struct.unnest()
    flags = [*FLAGS, *sorted(set(rows["quality"].unique()) - set(FLAGS))]
    spans = Spans(
        first_end=rows["first_end"].dt.epoch("us").to_numpy(),
        step=rows["minutes"].to_numpy().astype(np.int64) * MINUTE,
        count=rows["wh"].list.len().to_numpy().astype(np.int64),
        wh=_flattened(rows["wh"]).to_numpy(),
        tags={
            "message": message,
            "flag": rows["quality"].cast(pl.Enum(flags)).to_physical().to_numpy().astype(np.int32),
            "quantity": quantity[origin][message],
            "codes": np.zeros(len(rows), np.int64),
        },
    )
    sent_at = messages["sent_at"].dt.epoch("us").fill_null(UNSENT).to_numpy()
    mpan = mpan_numbers(messages["mpan"])
    return Readings(mpan, sent_at, received_at, origin, origins, flags, spans.where(spans.count > 0))


def checked(readings: Readings, messages: pl.DataFrame, now: int | None) -> Readings:
    def as_sent(spans: Spans) -> validation.AsSent:
        return validation.AsSent(spans, readings.sent_at[spans["message"]], now)

    spans = validation.judged_against_each_other(readings.spans)
    spans = validation.judged(spans, validation.MESSAGE_CHECKS, as_sent)
    if "format_codes" in messages.columns:
        spans = _with_format_codes(spans, messages["format_codes"])
    return replace(readings, spans=spans)


def _with_format_codes(spans: Spans, format_codes: pl.Series) -> Spans:
    """Add ECS1014 to ECS1016, which the DIP reader finds in fields that only its format has."""
    message = np.repeat(np.arange(len(format_codes)), format_codes.list.len().fill_null(0).to_numpy())
    if not len(message):
        return spans
    listed = _flattened(format_codes).struct.unnest()
    found = listed.select(
        message=message, end=pl.col("period_end").dt.epoch("us"), bit=pl.col("code").replace_strict(validation.BITS)
    )
    spans = spans.singles(np.isin(spans["message"], message))
    periods = pl.DataFrame({"message": spans["message"], "end": spans.first_end, "row": np.arange(len(spans))})
    matched = periods.join(found, on=["message", "end"])
    return validation.with_codes(spans, matched["row"].to_numpy(), matched["bit"].to_numpy())


def _flattened(lists: pl.Series) -> pl.Series:
    return lists.explode(empty_as_null=False, keep_nulls=False)
