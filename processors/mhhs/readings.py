"""Reading messages in columns, as intake hands them to the ledger."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from mhhs.blocks import Block, Routed
from mhhs.rules.days import MINUTE, Ints
from mhhs.rules.spans import Array, Spans, run_starts

UNSENT = -(2**62)
"""The `sent_at` of a message that has none, which is before every other."""

_SPAN_TAGS = ("message", "flag", "quantity", "codes")


def partition_of(mpans: Ints, partitions: int) -> Ints:
    """The ledger partition of each MPAN. Stored data depends on this, so it never changes."""
    mixed = (mpans.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(32)
    return (mixed % np.uint64(partitions)).astype(np.int64)


def mpan_numbers(mpans: pl.Series) -> Ints:
    return mpans.cast(pl.Int64).to_numpy()


def for_mpans(block: Block, mpans: Sequence[str], partitions: int) -> list[Routed]:
    """The block for each partition that has any of the MPANs, with its own in a table. With none listed, for all."""
    if not mpans:
        return [(number, block) for number in range(partitions)]
    listed = pl.DataFrame({"mpan": mpans}).unique(maintain_order=True)
    partition = partition_of(mpan_numbers(listed["mpan"]), partitions)
    return [
        (number, replace(block, tables=block.tables | {"mpans": listed.filter(partition == number)}))
        for number in np.unique(partition).tolist()
    ]


def mpan_texts(mpans: Ints) -> pl.Series:
    return pl.Series("mpan", mpans).cast(pl.String).str.zfill(13)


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

    def block(self) -> Block:
        arrays = {"mpan": self.mpan, "sent_at": self.sent_at, "received_at": self.received_at, "origin": self.origin}
        arrays |= {"first_end": self.spans.first_end, "minutes": self.spans.step // MINUTE}
        arrays |= {"count": self.spans.count} | {tag: self.spans[tag] for tag in _SPAN_TAGS}
        # Nearly every value fits 16 bits, so the rest are listed apart and do not widen them all.
        wide_at = np.flatnonzero(self.spans.wh.view(np.uint64) >= 1 << 16)
        arrays |= {"wh": self.spans.wh.astype(np.uint16), "wide_at": wide_at, "wide_wh": self.spans.wh[wide_at]}
        return Block("readings", {"flags": self.flags}, {"origins": self.origins}, arrays)

    @staticmethod
    def of(block: Block) -> "Readings":
        arrays = block.arrays
        tags = {tag: arrays[tag] for tag in _SPAN_TAGS}
        wh = arrays["wh"].astype(np.int64)
        wh[arrays["wide_at"]] = arrays["wide_wh"]
        spans = Spans(arrays["first_end"], arrays["minutes"] * MINUTE, arrays["count"], wh, tags)
        columns = (arrays["mpan"], arrays["sent_at"], arrays["received_at"], arrays["origin"])
        return Readings(*columns, block.tables["origins"], block.facts["flags"], spans)
