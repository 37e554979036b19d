"""IF-021's arrays of periods, read without parsing each period.

The text is cut on both sides of each `v` item:

    [{"sp":"…T00:30:00Z","    v":"0.123"    ,"q":"A"},{"sp":"…T01:00:00Z","    v":"1.5"    ,"q":"A"}]
    a gap                     a value       a gap                              a value     a gap

Whatever a sender's layout, the gaps repeat from one message to the next, and so do most values. Each different piece
is parsed once. Every byte is in some piece, so an array is proved to be valid if all its pieces are, and they fit.
"""

import re
from enum import IntFlag
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from msgspec import UNSET, Struct, UnsetType, field

from mhhs.columns.arrays import Array, Ints, Mask, offsets
from mhhs.formats.dip.consumption import is_estimate
from mhhs.formats.dip.payloads import Kwh, instant, parsed, watt_hours
from mhhs.formats.limits import UnusableMessageError

_BETWEEN = b"v,"
"""Goes before each array, where it is cut out as a value would be. So values and gaps always alternate."""
_CUT_AT_ONCE = 4_000_000
_WINDOW = 16
_LONGEST_VALUE = 8 * _WINDOW
_LONGEST_GAP = 1000

_SPACE = r"[ \t\r\n]*"
_DECIMALS = r"(\.[0-9]{1,6})?"
_USUAL_VALUE = rf'^v"{_SPACE}:{_SPACE}("-?[0-9]{{1,9}}{_DECIMALS}"|-?(0|[1-9][0-9]{{0,8}}){_DECIMALS}){_SPACE}$'
_ANY_VALUE = re.compile(rf'v"{_SPACE}:[^,{{}}]*'.encode())
_TAIL = r"(?P<tail>(?:,[^{}\[\]]*)?\})"
_HEAD = rf'(?P<head>\{{(?:[^{{}}\[\]]*,)?{_SPACE}")'
_GAP = re.compile(rf"(?:,\[|{_TAIL}{_SPACE},){_SPACE}{_HEAD}".encode())
_LAST_GAP = re.compile(rf"{_TAIL}{_SPACE}\]".encode())


class Periods(NamedTuple):
    """The periods of some arrays, end to end. Those of an array that is not proved mean nothing."""

    counts: Ints
    proved: Mask
    """For each array."""
    ends: Ints
    qualities: Array
    """Indexes of `flags`."""
    flags: list[str]
    wh: Ints
    is_blank: Mask
    lacks_estimation_reason: Mask
    lacks_amendment_reason: Mask


class _Has(IntFlag):
    END = 1
    QUALITY = 2
    ESTIMATION_ITEM = 4
    AMENDMENT_ITEM = 8
    ESTIMATE = 16
    ESTIMATION_REASON = 32
    AMENDMENT_REASON = 64
    FAULT = 128


class _Items(Struct):
    end: str | UnsetType = field(name="sp", default=UNSET)
    kwh: Kwh | UnsetType = field(name="v", default=UNSET)
    quality: str | UnsetType = field(name="q", default=UNSET)
    estimation_reason: str | int | UnsetType | None = field(name="e", default=UNSET)
    amendment_reason: str | UnsetType | None = field(name="arc", default=UNSET)


class _Half(NamedTuple):
    """The items of a period on one side of its value."""

    has: int
    end: int = 0
    quality: str | None = None


_NO_HALF = _Half(int(_Has.FAULT))


class PeriodArrays:
    """Each array runs from a `[` to the first `]` after it. A few are cut at a time, while they are in the cache."""

    def __init__(self) -> None:
        self._uncut: list[bytes] = []
        self._uncut_bytes = 0
        self._pieces: list[pa.Array] = []
        self._cut_counts: list[Ints] = []

    def add(self, arrays: list[bytes], about_bytes: int) -> None:
        self._uncut += arrays
        self._uncut_bytes += about_bytes
        if self._uncut_bytes > _CUT_AT_ONCE:
            self._cut()

    def read(self) -> Periods:
        self._cut()
        coded = pa.chunked_array(self._pieces).unify_dictionaries().combine_chunks()
        return _periods(coded, offsets(np.concatenate(self._cut_counts)))

    def _cut(self) -> None:
        arrays, self._uncut, self._uncut_bytes = self._uncut, [], 0
        if not arrays:
            return
        text = _BETWEEN.join([b"", *arrays, bytes(_LONGEST_VALUE + _WINDOW)])
        array_starts = offsets(np.fromiter(map(len, arrays), np.int64, len(arrays)) + len(_BETWEEN))
        cuts = _cuts(np.frombuffer(text, np.uint8), array_starts[-1])
        buffers = [None, pa.py_buffer(cuts), pa.py_buffer(text)]
        self._pieces.append(pa.Array.from_buffers(pa.large_binary(), len(cuts) - 1, buffers).dictionary_encode())
        self._cut_counts.append(np.diff((np.searchsorted(cuts, array_starts) + 1) // 2))


def _periods(coded: pa.Array, firsts: Ints) -> Periods:
    """`coded` has a value and a gap in turn. `firsts` has each array's first value, which is the one put before it."""
    which = coded.indices.to_numpy()
    is_period = np.ones(firsts[-1], bool)
    is_period[firsts[:-1]] = False
    before, values, after = (it[is_period[1:]].astype(np.intp) for it in (which[1:-1:2], which[2::2], which[3::2]))

    wh, is_blank, is_value = _values(coded.dictionary, _used(values, len(coded.dictionary)))
    tails, heads, flags = _halves(coded.dictionary, _used(which[1::2], len(coded.dictionary)))
    head, tail = heads.has.take(before), tails.has.take(after)
    has, needed = head | tail, np.uint8(_Has.END | _Has.QUALITY)
    fits = ((head & tail) == 0) & (has & (needed | np.uint8(_Has.FAULT)) == needed) & is_value.take(values)
    counts = np.diff(firsts) - 1
    proved = counts > 0
    proved[np.searchsorted(np.cumsum(counts), np.flatnonzero(~fits), side="right")] = False
    return Periods(
        counts,
        proved,
        heads.ends.take(before) + tails.ends.take(after),
        np.maximum(heads.qualities.take(before), tails.qualities.take(after)),
        flags,
        wh.take(values),
        is_blank.take(values),
        has & np.uint8(_Has.ESTIMATE | _Has.ESTIMATION_REASON) == np.uint8(_Has.ESTIMATE),
        has & np.uint8(_Has.AMENDMENT_REASON) == 0,
    )


def _cuts(text: Array, length: int) -> Ints:
    """At each letter v, and at the first comma or brace after it. A cut in a wrong place makes an invalid piece."""
    starts = np.flatnonzero(text[: length + 1] == ord("v"))
    windows: Array = np.ndarray(len(text) - _WINDOW + 1, f"V{_WINDOW}", text, strides=(1,))

    def to_stop(places: Ints) -> Array:
        seen = windows[places].view(np.uint8)
        stops = np.packbits((seen == ord(",")) | (seen == ord("}")), bitorder="little").view("<u2")
        bits_below_the_lowest: Array = np.bitwise_count(~stops & (stops - np.uint16(1)))
        return bits_below_the_lowest

    widths = to_stop(starts[:-1])
    for width in range(_WINDOW, _LONGEST_VALUE, _WINDOW):
        if not len(longer := np.flatnonzero(widths == width)):
            break
        widths[longer] += to_stop(starts[longer] + width)
    cuts = np.empty(2 * len(starts) - 1, np.int64)
    cuts[::2], cuts[1::2] = starts, np.minimum(starts[:-1] + widths, starts[1:])
    return cuts


def _used(indexes: Array, size: int) -> Ints:
    used = np.zeros(size, bool)
    used[indexes] = True
    return np.flatnonzero(used)


def _values(pieces: pa.Array, used: Ints) -> tuple[Ints, Mask, Mask]:
    """For each piece, its watt-hours, whether it is blank, and whether it is a value at all."""
    wh, is_blank, is_value = np.zeros(len(pieces), np.int64), np.zeros(len(pieces), bool), np.ones(len(pieces), bool)
    candidates = pieces.take(used)
    usual = pc.match_substring_regex(candidates, _USUAL_VALUE).to_numpy(zero_copy_only=False)
    numbers = pc.ascii_trim(candidates.filter(usual).view(pa.large_string()), 'v": \t\r\n')
    millionths = numbers.cast(pa.decimal128(18, 6)).view(pa.decimal128(18, 0)).cast(pa.int64()).to_numpy()
    wh[used[usual]] = np.sign(millionths) * ((np.abs(millionths) + 500) // 1000)
    for index, piece in zip(used[~usual].tolist(), candidates.filter(~usual).to_pylist(), strict=True):
        is_value[index], found = _unusual_value(piece)
        wh[index], is_blank[index] = found or 0, found is None
    return wh, is_blank, is_value


@lru_cache(maxsize=1 << 16)
def _unusual_value(piece: bytes) -> tuple[bool, int | None]:
    try:
        if _ANY_VALUE.fullmatch(piece):
            return True, watt_hours(parsed(b'{"' + piece + b"}", _Items).kwh)
    except UnusableMessageError:
        pass
    return False, None


class _Halves(NamedTuple):
    """A `_Half` for each piece. What it lacks is zero, so that the two halves of a period add up."""

    has: Array
    ends: Ints
    qualities: Array


def _halves(pieces: pa.Array, used: Ints) -> tuple[_Halves, _Halves, list[str]]:
    """The end of the period before each gap, the start of the one after it, and the flags that they name."""
    gaps = pieces.take(used).to_numpy(zero_copy_only=False).tolist()
    found = [_gap(gap) if len(gap) <= _LONGEST_GAP else (_NO_HALF, _NO_HALF) for gap in gaps]
    sides, flags = [], {None: 0}
    for side in zip(*found, strict=True):
        has, ends, qualities = zip(*side, strict=True)
        halves = _Halves(
            np.zeros(len(pieces), np.uint8), np.zeros(len(pieces), np.int64), np.zeros(len(pieces), np.int32)
        )
        halves.has[used], halves.ends[used] = has, ends
        halves.qualities[used] = [flags.setdefault(flag, len(flags)) for flag in qualities]
        sides.append(halves)
    return sides[0], sides[1], [flag or "" for flag in flags]


@lru_cache(maxsize=1 << 16)
def _gap(piece: bytes) -> tuple[_Half, _Half]:
    """Each half is made a whole object, with an item that has no name in place of the value."""
    found = (_GAP.fullmatch(piece) or _LAST_GAP.fullmatch(piece)) if piece.isascii() else None
    halves = found.groupdict() if found else {}
    tail, head = halves.get("tail"), halves.get("head")
    return _half(b'{"":0' + tail) if tail else _NO_HALF, _half(head + b'":0}') if head else _NO_HALF


@lru_cache(maxsize=1 << 16)
def _half(json: bytes) -> _Half:
    try:
        items: _Items = parsed(json, _Items)
        end = 0 if items.end is UNSET else instant(items.end)
    except UnusableMessageError:
        return _NO_HALF
    quality = None if items.quality is UNSET else items.quality
    facts = {
        _Has.END: items.end is not UNSET,
        _Has.QUALITY: quality is not None,
        _Has.ESTIMATION_ITEM: items.estimation_reason is not UNSET,
        _Has.AMENDMENT_ITEM: items.amendment_reason is not UNSET,
        _Has.ESTIMATE: quality is not None and is_estimate(quality),
        _Has.ESTIMATION_REASON: items.estimation_reason is not UNSET and items.estimation_reason,
        _Has.AMENDMENT_REASON: items.amendment_reason is not UNSET and items.amendment_reason,
        _Has.FAULT: items.kwh is not UNSET,
    }
    return _Half(sum(fact.value for fact, holds in facts.items() if holds), end, quality)
