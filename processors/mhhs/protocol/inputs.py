"""What intake hands to the ledger."""

from dataclasses import dataclass, field

import numpy as np
import polars as pl

from mhhs.blocks import Block
from mhhs.columns.arrays import Array, Ints, Mask, run_starts
from mhhs.columns.spans import Spans
from mhhs.rules.days import MINUTE

UNSENT = -(2**62)
"""The `sent_at` of a message that has none, which is before every other."""

_SPAN_TAGS = ("message", "flag", "quantity", "codes")


@dataclass(frozen=True)
class Readings:
    """The messages of one MPAN are adjacent, in the order received, and so are the spans of one message.

    `origin` is a message's row in `origins`, the distinct (quantity, sender, dispute_id). A span's `flag` is its place
    in `flags`, which begins with the known ones.
    """

    mpan: Ints
    sent_at: Ints
    received_at: Ints
    origin: Array
    origins: pl.DataFrame
    flags: list[str]
    spans: Spans

    def having(self, spans: Spans) -> "Readings":
        """Only these spans, and their messages."""
        is_first = run_starts(spans["message"])
        kept = spans["message"][is_first]
        columns = (self.mpan[kept], self.sent_at[kept], self.received_at[kept], self.origin[kept])
        return Readings(*columns, self.origins, self.flags, spans.tagged(message=np.cumsum(is_first) - 1))

    def packed(self) -> "PackedReadings":
        spans = self.spans
        wide_at = np.flatnonzero(spans.wh.view(np.uint64) >= 1 << 16)
        return PackedReadings(
            **{name: value for name, value in vars(self).items() if name != "spans"},
            message=spans["message"],
            flag=spans["flag"],
            quantity=spans["quantity"],
            codes=spans["codes"],
            first_end=spans.first_end,
            minutes=spans.step // MINUTE,
            count=spans.count,
            wh=spans.wh.astype(np.uint16),
            wide_at=wide_at,
            wide_wh=spans.wh[wide_at],
        )


class PackedReadings(Block):
    """`Readings` for the ledger topic. Nearly every value fits 16 bits, so the rest are listed apart."""

    KIND = "readings"
    flags: list[str]
    origins: pl.DataFrame
    mpan: Ints
    sent_at: Ints
    received_at: Ints
    origin: Array
    first_end: Ints
    minutes: Ints
    count: Ints
    message: Array
    flag: Array
    quantity: Array
    codes: Array
    wh: Array
    wide_at: Ints
    wide_wh: Ints

    def unpacked(self) -> Readings:
        wh = self.wh.astype(np.int64)
        wh[self.wide_at] = self.wide_wh
        spans = Spans(self.first_end, self.minutes * MINUTE, self.count, wh, {t: getattr(self, t) for t in _SPAN_TAGS})
        return Readings(self.mpan, self.sent_at, self.received_at, self.origin, self.origins, self.flags, spans)


class RegistrationChanges(Block):
    """Each array has a row for each change. `item_row` is its row of `items`, which are distinct."""

    KIND = "registrations"
    items: pl.DataFrame
    mpan: Ints
    effective_from: Ints
    received_at: Ints
    disputed: Mask
    item_row: Ints = field(metadata={"stored_as": "items"})
    stated_at: Ints | None = None


class ParameterRows(Block):
    KIND = "parameters"
    rows: pl.DataFrame


class ParticipantRows(Block):
    KIND = "participants"
    rows: pl.DataFrame


class MessageCounts(Block):
    KIND = "counts"
    messages: int
    reactive: int
