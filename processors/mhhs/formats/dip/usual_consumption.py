"""The quick way to read IF-021, which nearly every message can take.

A body's arrays of periods are lifted out and read in columns, and what is left is parsed. The result is what
`consumption` would give. A body with anything wrong or unusual in it is left for that module, which can say why.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import msgspec
import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
from msgspec import Struct, field

from mhhs.columns.arrays import Ints, Mask, offsets, ranges
from mhhs.formats import catalogue
from mhhs.formats.decoded import Decoded, merged
from mhhs.formats.dip.consumption import Date, PeriodColumns, Quantity, is_midnight, messages_frame
from mhhs.formats.dip.payloads import (
    Common,
    Interface,
    MeteringPoint,
    dispute_named,
    event_named,
    instant,
    interface_named,
)
from mhhs.formats.dip.period_arrays import PeriodArrays
from mhhs.formats.limits import UnusableMessageError

_KEY = b'"consumptionPeriods"'
_MARK = "\x7f"
"""Takes an array's place. No body that is read here has it, so to find it is to know where the array was."""
_MARK_ESCAPED, _LIFTED = b"\\u007", f'"{_MARK}"'.encode()
_MARK_BYTE, _BACKSLASH, _OPEN, _CLOSE = _MARK.encode() + b"\\[]"
_BYTES_AT_ONCE = 48_000_000
_USUAL_TIME = r"^2\d{3}-\d\d-\d\dT([01]\d|2[0-3]):[0-5]\d:[0-5]\d(\.\d{1,6})?(Z|[-+][01]\d:[0-5]\d)$"
_TEXT, _TIME = pa.large_string(), pa.timestamp("us", "UTC")


class _Day(Struct, frozen=True, gc=False):
    date: Date = field(name="settlementDay")
    periods: str = field(name="consumptionPeriods")


class _Consumption(Struct, frozen=True, gc=False):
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


class _Kind(NamedTuple):
    """What many payloads have alike, and so is looked into once."""

    interface: Interface
    consumption: _Consumption
    sender: str
    is_amendment: bool

    @property
    def is_usual(self) -> bool:
        try:
            days_fit = all(day.periods == _MARK and is_midnight(day.date.start) for day in self.consumption.days)
        except UnusableMessageError:
            return False
        return days_fit and interface_named(self.interface.id) == "IF-021"


def read_usual(bodies: Iterable[bytes], require_reasons: bool, *, with_receipt: bool = False) -> Decoded:
    """None is dead: a body gives all its rows, or none. `with_receipt` adds the column `received_at`."""
    parts = [some.decoded(require_reasons) for some in _gathered(bodies, with_receipt) if some]
    return merged(parts, catalogue.row_schema("readings"))


def _gathered(bodies: Iterable[bytes], with_receipt: bool) -> Iterator["_Payloads"]:
    some, size = _Payloads(with_receipt), 0
    for origin, body in enumerate(bodies):
        some.add(origin, body)
        if (size := size + len(body)) > _BYTES_AT_ONCE:
            yield some
            some, size = _Payloads(with_receipt), 0
    yield some


class _Payloads:
    """Some bodies' payloads, and the arrays of periods that were lifted out of them.

    Little is kept of each, so that the next is parsed into memory that the processor still has at hand.
    """

    def __init__(self, with_receipt: bool) -> None:
        self._with_receipt = with_receipt
        self._kinds: dict[tuple[Interface, _Consumption, str, bool], int] = {}
        self._rows: list[tuple[int, int, str, str, str | None, str | None]] = []
        self._arrays = PeriodArrays()

    def __len__(self) -> int:
        return len(self._rows)

    def add(self, origin: int, body: bytes) -> None:
        """All of the body, or none of it."""
        rest, arrays = _lifted(body)
        kinds, rows, dates = self._kinds, [], 0
        for entry in _entries(rest) if arrays else ():
            payload = entry.payload or entry
            if (common := payload.common) is None or payload.custom is None:
                return
            sender, consumption = common.sender, payload.custom.consumption
            kind = common.interface, consumption, sender.dip_id, sender.correlation_id is not None
            received_at = common.received_at if self._with_receipt else None
            number = kinds.setdefault(kind, len(kinds))
            rows.append((origin, number, common.site.mpan, sender.sent_at, sender.note, received_at))
            dates += len(consumption.days)
        if dates == len(arrays):
            self._rows += rows
            self._arrays.add(arrays, len(body) - len(rest))

    def decoded(self, require_reasons: bool) -> Decoded:
        origins, numbers, mpans, sent_at, notes, received_at = zip(*self._rows, strict=True)
        kinds, kind = [_Kind(*items) for items in self._kinds], np.array(numbers)
        payload_of_day, minutes_of_day = _days(kinds, kind)
        periods = self._arrays.read()
        payloads, minutes = (np.repeat(it.astype(np.int32), periods.counts) for it in (payload_of_day, minutes_of_day))
        columns = PeriodColumns(payloads, periods.ends, minutes, periods.qualities, periods.wh)
        headings = (
            mpans,
            pa.array([it.consumption.quantity.id for it in kinds], _TEXT).take(kind),
            pa.array([it.sender for it in kinds], _TEXT).take(kind),
            _instants(sent_at),
            pa.array([event_named(it.interface.event_code) for it in kinds], _TEXT).take(kind),
            _each(dispute_named, pa.array(notes, _TEXT), _TEXT),
        )
        frame = messages_frame(headings, columns.without(periods.is_blank), periods.flags)

        usual: Mask = np.array([it.is_usual for it in kinds])[kind] & frame["sent_at"].is_not_null().to_numpy()
        usual[payload_of_day[~periods.proved]] = False
        if require_reasons:
            is_amendment = np.array([it.is_amendment for it in kinds])[kind][payloads]
            usual[payloads[periods.lacks_estimation_reason | (periods.lacks_amendment_reason & is_amendment)]] = False
        if self._with_receipt:
            frame = frame.with_columns(received_at=pl.Series(_instants(received_at)))
            usual &= frame["received_at"].is_not_null().to_numpy()
        return _whole_bodies(frame, np.array(origins), usual)


def _days(kinds: list[_Kind], kind: Ints) -> tuple[Ints, Ints]:
    """For each date in payloads of these kinds: its payload, and the minutes of its periods."""
    counts = np.array([len(it.consumption.days) for it in kinds])
    minutes = np.array([day.date.minutes for it in kinds for day in it.consumption.days])
    return np.repeat(np.arange(len(kind)), counts[kind]), minutes[ranges(offsets(counts)[kind], counts[kind])]


def _whole_bodies(frame: pl.DataFrame, origins: Ints, usual: Mask) -> Decoded:
    if usual.all():
        return Decoded(frame, origins, [])
    kept = ~np.isin(origins, origins[~usual])
    return Decoded(frame.filter(kept), origins[kept], [])


def _instants(written: Sequence[str]) -> pa.Array:
    """As `instant` reads each, or null. Nearly every time is different, so Arrow reads those of the usual form."""
    texts = pa.array(written, _TEXT)
    is_usual = pc.match_substring_regex(texts, _USUAL_TIME)
    try:
        usual = pc.if_else(is_usual, texts, None).cast(_TIME)
    except pa.ArrowInvalid:  # a date such as 30 February
        return _each(instant, texts, _TIME)
    return pc.coalesce(usual, _each(instant, pc.if_else(is_usual, None, texts), _TIME)) if usual.null_count else usual


def _each(read: Callable[[str], object], texts: pa.Array, result: pa.DataType) -> pa.Array:
    """What each text means, or null if it is unusable."""

    def meaning(text: str) -> object:
        try:
            return read(text)
        except UnusableMessageError:
            return None

    coded = texts.dictionary_encode()
    return pa.array(map(meaning, coded.dictionary.to_pylist()), result).take(coded.indices)


def _entries(body: bytes) -> Sequence[_Entry]:
    try:
        found: list[_Entry] | _Entry = _BODY.decode(body)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return ()
    return found if isinstance(found, list) else (found,)


def _lifted(body: bytes) -> tuple[bytes, list[bytes]]:
    """The body without what look like its arrays of periods, and those arrays."""
    kept, arrays, done = [], [], 0
    while (key := body.find(_KEY, done)) >= 0:
        start = body.find(_OPEN, key)
        stop = body.find(_CLOSE, start) + 1
        if start < 0 or not stop:
            break
        kept.append(body[done:start])
        arrays.append(body[start:stop])
        done = stop
    kept.append(body[done:])
    rest = _LIFTED.join(kept)
    has_mark = _MARK_BYTE in body or (_BACKSLASH in rest and rest.find(_MARK_ESCAPED) >= 0)
    return (body, []) if has_mark else (rest, arrays)
