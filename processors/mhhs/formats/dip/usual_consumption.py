"""The quick way to read IF-021, which nearly every message can take.

A body's arrays of periods are lifted out and read in columns, and what is left is parsed. The result is what
`consumption` would give. A body with anything wrong or unusual in it is left for that module, which can say why.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

import msgspec
import numpy as np
import polars as pl
from msgspec import Raw, Struct, field

from mhhs.formats import catalogue
from mhhs.formats.decoded import Decoded, merged
from mhhs.formats.dip.consumption import Date, PeriodColumns, Quantity, is_midnight, messages_frame
from mhhs.formats.dip.payloads import Common, MeteringPoint, dispute_named, event_named, instant, interface_named
from mhhs.formats.dip.period_arrays import read_periods
from mhhs.formats.fields import INSTANT
from mhhs.formats.limits import UnusableMessageError

Value = TypeVar("Value")

_KEY = b'"consumptionPeriods"'
_RARE_BYTE = b"\x7f"
_LIFTED = b'"' + _RARE_BYTE + b'"'
"""Takes an array's place. No body that is read here has that byte, so to find this is to know where the array was."""
_IS_LIFTED = Raw(_LIFTED)
_BYTES_AT_ONCE = 12_000_000


class _Day(Struct, gc=False):
    date: Date = field(name="settlementDay")
    periods: Raw = field(name="consumptionPeriods")


class _Consumption(Struct, gc=False):
    quantity: Quantity = field(name="MQID")
    days: tuple[_Day, ...] = field(name="settlementDayConsumptionPeriods")


class _Blocks(Struct, gc=False):
    consumption: _Consumption = field(name="B900")


class _Common(Common, kw_only=True, gc=False):
    site: MeteringPoint = field(name="M0")


class _Payload(Struct, gc=False):
    common: _Common = field(name="CommonBlock")
    custom: _Blocks = field(name="CustomBlock")


class _Entry(Struct, gc=False):
    payload: _Payload | None = None
    common: _Common | None = field(name="CommonBlock", default=None)
    custom: _Blocks | None = field(name="CustomBlock", default=None)


_BODY = msgspec.json.Decoder(list[_Entry] | _Entry, strict=False)


def read_usual(bodies: Iterable[bytes], require_reasons: bool, *, with_receipt: bool = False) -> Decoded:
    """None is dead: a body gives all its rows, or none. `with_receipt` adds the column `received_at`."""
    parts = [some.decoded(require_reasons, with_receipt) for some in _gathered(bodies) if some.arrays]
    return merged(parts, catalogue.row_schema("readings"))


def _gathered(bodies: Iterable[bytes]) -> Iterator["_Payloads"]:
    some, size = _Payloads(), 0
    for origin, body in enumerate(bodies):
        some.add(origin, body)
        if (size := size + len(body)) > _BYTES_AT_ONCE:
            yield some
            some, size = _Payloads(), 0
    yield some


class _Payloads:
    """Some bodies' payloads, and the arrays of periods that were lifted out of them."""

    def __init__(self) -> None:
        self._origins: list[int] = []
        self._commons: list[_Common] = []
        self._consumptions: list[_Consumption] = []
        self.arrays: list[bytes] = []

    def add(self, origin: int, body: bytes) -> None:
        """All of the body, or none of it."""
        rest, arrays = _lifted(body)
        if not arrays:
            return
        before, dates = len(self._origins), 0
        for entry in _entries(rest):
            payload = entry.payload or entry
            if payload.common is None or payload.custom is None:
                dates = 0
                break
            self._origins.append(origin)
            self._commons.append(payload.common)
            self._consumptions.append(payload.custom.consumption)
            dates += len(payload.custom.consumption.days)
        if dates == len(arrays):
            self.arrays += arrays
        else:
            del self._origins[before:], self._commons[before:], self._consumptions[before:]

    def decoded(self, require_reasons: bool, with_receipt: bool) -> Decoded:
        origins, senders = np.array(self._origins), [common.sender for common in self._commons]
        days = [day for consumption in self._consumptions for day in consumption.days]
        payload_of_day = np.repeat(np.arange(len(origins)), [len(one.days) for one in self._consumptions])
        periods = read_periods(self.arrays)
        payloads = np.repeat(payload_of_day.astype(np.int32), periods.counts)
        minutes = np.repeat(np.array([day.date.minutes for day in days], np.int32), periods.counts)
        columns = PeriodColumns(payloads, periods.ends, minutes, periods.qualities, periods.wh)
        sent_at = _each(instant, [sender.sent_at for sender in senders])
        headings = (
            [common.site.mpan for common in self._commons],
            [consumption.quantity.id for consumption in self._consumptions],
            [sender.dip_id for sender in senders],
            sent_at,
            _each(event_named, [common.interface.event_code for common in self._commons]),
            _each(dispute_named, [sender.note or "" for sender in senders]),
        )
        frame = messages_frame(headings, columns.without(periods.is_blank), periods.flags)

        interfaces = _each(interface_named, [common.interface.id for common in self._commons])
        usual = np.array([name == "IF-021" and at is not None for name, at in zip(interfaces, sent_at, strict=True)])
        was_lifted = np.array([day.periods == _IS_LIFTED for day in days])
        at_midnight = np.array(_each(is_midnight, [day.date.start for day in days]), bool)
        usual[payload_of_day[~(periods.proved & was_lifted & at_midnight)]] = False
        if require_reasons:
            is_amendment = np.array([sender.correlation_id is not None for sender in senders])[payloads]
            usual[payloads[periods.lacks_estimation_reason | (periods.lacks_amendment_reason & is_amendment)]] = False
        if with_receipt:
            times = pl.Series(_each(instant, [common.received_at for common in self._commons]), dtype=pl.Int64)
            frame, usual = frame.with_columns(received_at=times.cast(INSTANT)), usual & times.is_not_null().to_numpy()
        if usual.all():
            return Decoded(frame, origins, [])
        kept = ~np.isin(origins, origins[~usual])
        return Decoded(frame.filter(kept), origins[kept], [])


def _each(read: Callable[[str], Value], texts: list[str]) -> list[Value | None]:
    """What each text means, or None if it is unusable."""
    meanings: dict[str, Value | None] = dict.fromkeys(texts)
    for text in meanings:
        try:
            meanings[text] = read(text)
        except UnusableMessageError:
            continue
    return list(map(meanings.__getitem__, texts))


def _entries(body: bytes) -> Sequence[_Entry]:
    try:
        found: list[_Entry] | _Entry = _BODY.decode(body)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return ()
    return found if isinstance(found, list) else (found,)


def _lifted(body: bytes) -> tuple[bytes, list[bytes]]:
    """The body without what look like its arrays of periods, and those arrays."""
    if _RARE_BYTE in body:
        return body, []
    kept, arrays, done = [], [], 0
    while (key := body.find(_KEY, done)) >= 0:
        start = body.find(b"[", key)
        stop = body.find(b"]", start) + 1
        if start < 0 or not stop:
            break
        kept.append(body[done:start])
        arrays.append(body[start:stop])
        done = stop
    kept.append(body[done:])
    return _LIFTED.join(kept), arrays
