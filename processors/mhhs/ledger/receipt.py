"""Judges one day's periods against the registration, and words the rejections."""

import string
from collections import defaultdict
from dataclasses import dataclass
from functools import cache

import numpy as np
import polars as pl

from mhhs.columns.arrays import Array, Mask, numbered, run_starts
from mhhs.columns.period_table import nested
from mhhs.columns.spans import Spans
from mhhs.formats.catalogue import frame_schema
from mhhs.formats.output.tables import kwh
from mhhs.ledger.days import Days
from mhhs.ledger.registry import Registry
from mhhs.protocol.inputs import UNSENT, Readings
from mhhs.protocol.mpans import mpan_texts
from mhhs.rules import validation
from mhhs.rules.days import CLOCK_TOLERANCE, MINUTE, SettlementDay
from mhhs.rules.registration import NEVER

_INSTANT = pl.Datetime("us", "UTC")
_ISO = "%Y-%m-%dT%H:%M:%S%.fZ"


@dataclass
class Receipt:
    """The messages of a block, cut down to their periods on one settlement day."""

    readings: Readings
    day: SettlementDay
    max_wh: int
    mpids: dict[str, str]
    registry: Registry
    days: Days

    def __post_init__(self) -> None:
        readings = self.readings
        self._mpan_rows = self.registry.rows_of(readings.mpan)
        self._knowledge = knowledge = self.days.knowledge(self.day.date)
        received_by = readings.received_at + CLOCK_TOLERANCE
        self._stretches, self._known = self.registry.stretches(self._mpan_rows, self.day, knowledge, received_by)
        self._sender_names = self._names_of(readings.origins["sender"].to_list())
        self._has_sender = readings.origins["sender"].is_not_null().to_numpy()
        self._disputed = readings.origins["dispute_id"].is_not_null().to_numpy()
        placed = self._stretches.placed(readings.spans.tagged(owner=readings.spans["message"]))
        self.spans = validation.judged(placed, validation.REGISTRATION_CHECKS, self._case)

    def accepted(self) -> Spans:
        spans = self.spans.where(self.spans["codes"] == 0)
        message = spans["message"]
        first, origin = numbered(self.readings.origin[message].astype(np.int64))
        used = self.readings.origin[message[first]]
        return spans.tagged(
            mpan_row=self._mpan_rows[message],
            sender=self.registry.words.add(self.readings.origins["sender"].gather(used))[origin],
            dispute_id=self.registry.words.add(self.readings.origins["dispute_id"].gather(used))[origin],
            sent_at=self.readings.sent_at[message],
            received_at=self.readings.received_at[message],
        )

    def rejections(self) -> pl.DataFrame | None:
        """MDS 2.2: a message for each reading message with a rejected period, listing every copy and code."""
        if not self.spans["codes"].any():
            return None
        rejected = self.spans.where(self.spans["codes"] != 0)
        is_first = run_starts(rejected["message"])
        headers = self._headers(rejected.where(is_first))
        periods = self._periods(rejected.tagged(header=np.cumsum(is_first) - 1).singles(), headers)
        return nested(headers, periods["header"].to_numpy(), periods.drop("header")).select(
            frame_schema("rejections").names()
        )

    def _names_of(self, senders: list[str | None]) -> Array:
        """A sender and an appointment may each be given as a DIP id or as an MPID."""
        others = defaultdict[str | None, list[str]](list)
        for dip_id, mpid in self.mpids.items():
            others[dip_id].append(mpid)
            others[mpid].append(dip_id)
        names = [[self.registry.words.find(name) for name in (sender, *others[sender])] for sender in senders]
        most = max(map(len, names))
        return np.array([row + [-1] * (most - len(row)) for row in names])

    def _case(self, spans: Spans) -> validation.AsRegistered:
        message = spans["message"]
        origin = self.readings.origin[message]
        return validation.AsRegistered(
            spans=spans,
            day=self.day,
            closed=self.day.date in self.days.closed_at,
            max_wh=self.max_wh,
            known=self._known[message],
            has_sender=self._has_sender[origin],
            sender_names=self._sender_names[origin],
            disputed=self._disputed[origin] & (self.day.date not in self.days.forgotten),
            registration=self.registry.registrations(spans["profile"]),
            connected_from=self._stretches.connected_from[message],
        )

    def _headers(self, spans: Spans) -> pl.DataFrame:
        message = spans["message"]
        origins = self.readings.origins[self.readings.origin[message]]
        parties = self.registry.registrations(spans["profile"]).frame()
        return parties.select(
            mpan_texts(self.readings.mpan[message]),
            pl.lit(self.day.date).alias("settlement_day"),
            origins["sender"],
            pl.Series("sent_at", self.readings.sent_at[message]).replace(UNSENT, None).cast(_INSTANT),
            origins["quantity"],
            *("supplier", "data_service", "distributor", "gsp_group", "connection_type"),
            self.registry.connection_type_from(self.readings.mpan[message], self.day, self._knowledge),
        )

    def _periods(self, singles: Spans, headers: pl.DataFrame) -> pl.DataFrame:
        message = singles["message"]
        copies = headers.select("mpan", "sender", "sent_at", "quantity")[singles["header"]].with_columns(
            header=singles["header"],
            place=np.arange(len(singles)),
            period_end=pl.Series(singles.first_end).cast(_INSTANT),
            minutes=(singles.step // MINUTE).astype(np.int32),
            wh=singles.wh,
            quality=pl.Series(self.readings.flags).gather(singles["flag"]),
            known=self._known[message],
            copy_kept=self._copy_kept(singles),
            connected_from=pl.Series(self._stretches.connected_from[message]).replace(NEVER, None).cast(_INSTANT),
            max_wh=pl.lit(self.max_wh, pl.Int64),
        )
        found = int(np.bitwise_or.reduce(singles["codes"]))
        coded = [
            copies.filter(singles["codes"] & bit != 0).with_columns(code=pl.lit(code), message=_text_of(code))
            for code, bit in validation.BITS.items()
            if found & bit
        ]
        in_order = pl.concat(coded).sort("place", maintain_order=True)
        return in_order.select("header", "period_end", "minutes", "wh", "quality", "code", "message")

    def _copy_kept(self, rejected: Spans) -> Mask:
        """Whether another copy of each period, in the same message, was accepted."""
        repeats = rejected["message"][rejected["codes"] == validation.BITS["ECS1006"]]
        kept = self.spans.where((self.spans["codes"] == 0) & np.isin(self.spans["message"], repeats)).singles()
        ends, kept_ends = (pl.DataFrame({"message": one["message"], "end": one.first_end}) for one in (rejected, kept))
        return ends.to_struct().is_in(kept_ends.to_struct().implode()).to_numpy()


@cache
def _text_of(code: str) -> pl.Expr:
    text = _filled(validation.TEXTS[code])
    if code == "ECS1006":
        return pl.when("copy_kept").then(_filled(validation.COPY_KEPT_TEXT)).otherwise(text)
    return pl.when("known").then(text).otherwise(_filled(validation.UNKNOWN_MPAN_TEXT)) if code == "ECS1001" else text


def _filled(template: str) -> pl.Expr:
    fields = {
        "end": pl.col("period_end").dt.strftime(_ISO),
        "utc_date": (pl.col("period_end") - pl.duration(microseconds=1)).dt.date(),
        "sent_at": pl.col("sent_at").dt.strftime(_ISO),
        "connected_from": pl.col("connected_from").dt.strftime(_ISO),
        "kwh": kwh("wh").cast(pl.String),
        "max_kwh": kwh("max_wh").cast(pl.String),
    }
    pieces = []
    for text, field, _, _ in string.Formatter().parse(template):
        pieces += [pl.lit(text), fields.get(field, pl.col(field))] if field else [pl.lit(text)]
    return pl.concat_str(pieces, ignore_nulls=True)
