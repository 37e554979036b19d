"""Reads many Avro messages of one schema straight into columns.

Each message has its own cursor and its own end, and all the cursors move through the schema together. So no message can
shift another. One that is malformed, or merely unusual, is declined: its row is rubbish, and `strict` judges its bytes.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from mhhs.columns.arrays import Ints, Mask, offsets, ranges
from mhhs.formats.avro.schemas import Type

_WORD_BYTES = 8
"""A number is read as one machine word. Longer ones, beyond ±2**55, are declined."""

_TOP_BITS = np.uint64(0x8080_8080_8080_8080)
_GATHERING = ((1, 0x007F_007F_007F_007F), (2, 0x0000_3FFF_0000_3FFF), (4, 0x0000_0000_0FFF_FFFF))
"""Three steps close the gaps between the seven-bit groups of a word: how far the upper ones move, and which stay."""

_LONG_STRETCH = 8
"""Items that stay together in stretches this long are quicker to copy than to pick one by one."""

_LONG_GAP = 1000
"""Runs that are further apart than this are quicker to pick by position than with a mask."""

_FEW_MESSAGES = 32
_ROUNDS_FOR_FEW = 400
"""A round of array items costs much the same for one message as for a thousand, so long stragglers are declined."""


def read_columns(values: Sequence[bytes], header_length: int, record: Type) -> tuple[pa.StructArray, Mask]:
    """A row for each message, and which of the rows are sound."""
    cursors = _Cursors(values, header_length)
    rows = cursors.read(record, np.arange(len(values)))
    return rows, cursors.sound & (cursors.at == cursors.end)


def _picked(items: NDArray[Any], starts: Ints, lengths: Ints) -> NDArray[Any]:
    """Runs of items, which must be in order and apart."""
    if len(starts) * _LONG_GAP < len(items):
        wanted = ranges(starts, lengths)
    else:
        bounds = np.concatenate([[0], np.stack([starts, starts + lengths], axis=1).ravel(), [len(items)]])
        wanted = np.repeat(np.arange(len(bounds) - 1) % 2 == 1, np.diff(bounds))
    picked: NDArray[Any] = items[wanted]
    return picked


def _leading_numbers(words: NDArray[np.uint64]) -> tuple[Ints, Ints]:
    """The number that begins each word, and its length in bytes, which is 0 if it does not end in the word."""
    stops = ~words & _TOP_BITS
    own_bits = stops ^ (stops - np.uint64(1))
    zigzag = words & own_bits & ~_TOP_BITS
    for shift, staying in _GATHERING:
        low = zigzag & np.uint64(staying)
        zigzag = low | (zigzag ^ low) >> np.uint64(shift)
    return _unzigzag(zigzag.view(np.int64)), (np.bitwise_count(own_bits) >> 3) * (stops != 0)


def _unzigzag(numbers: NDArray[Any]) -> NDArray[Any]:
    signed: NDArray[Any] = (numbers >> 1) ^ -(numbers & 1)
    return signed


class _Cursors:
    """Each method reads one value from each of the messages `rows`, and moves their cursors past it."""

    def __init__(self, values: Sequence[bytes], header_length: int) -> None:
        lengths = np.fromiter(map(len, values), np.int64, len(values))
        self.data = np.frombuffer(b"".join([*values, bytes(2 * _WORD_BYTES)]), np.uint8)
        self.words = np.ndarray(len(self.data) - _WORD_BYTES + 1, "<u8", self.data, strides=(1,))
        """The eight bytes from each position."""
        self.end = np.cumsum(lengths)
        self.at = self.end - lengths + header_length
        self.sound = np.ones(len(values), np.bool_)
        self.rounds_left = _ROUNDS_FOR_FEW

    def read(self, expected: Type, rows: Ints) -> pa.Array:
        match expected.kind:
            case "record":
                columns = [self.read(field.type, rows) for field in expected.fields]
                return pa.StructArray.from_arrays(columns, fields=list(expected.arrow))
            case "union":
                return self._optional(expected, rows)
            case "array":
                return self._array(expected, rows)
            case "string" | "bytes":
                return self._text(expected, rows)
            case "boolean":
                byte = self.data[self.at[rows]]
                self._move(rows, self.at[rows] + 1)
                self._decline(rows, byte > 1)
                return pa.array(byte == 1)
            case "long":
                return pa.array(self._numbers(rows)).view(expected.arrow)
        numbers = self._numbers(rows, longest=5)
        narrow = numbers.astype(np.int32)
        self._decline(rows, narrow != numbers)
        return pa.array(narrow).view(expected.arrow)

    def _decline(self, rows: Ints, faulty: Mask) -> None:
        if faulty.any():
            self.sound[rows[faulty]] = False

    def _move(self, rows: Ints, to: Ints) -> None:
        end = self.end.take(rows)
        self._decline(rows, to > end)
        self.at[rows] = np.minimum(to, end)

    def _numbers(self, rows: Ints, longest: int = _WORD_BYTES) -> Ints:
        at = self.at.take(rows)
        byte = self.data.take(at)
        if byte.max(initial=0) < 0x80:
            self._move(rows, at + 1)
            return _unzigzag(byte.view(np.int8)).astype(np.int64)
        numbers, lengths = _leading_numbers(self.words[at])
        self._decline(rows, (lengths == 0) | (lengths > longest))
        self._move(rows, at + lengths)
        return numbers

    def _bounded(self, rows: Ints, lengths: Ints) -> Ints:
        """Counts of bytes or items, with zero for any that the rest of its message could not hold."""
        self._decline(rows, (lengths < 0) | (lengths > self.end[rows] - self.at[rows]))
        return lengths * self.sound[rows]

    def _text(self, expected: Type, rows: Ints) -> pa.Array:
        lengths = self._bounded(rows, self._numbers(rows))
        starts = self.at[rows]
        self.at[rows] = starts + lengths
        if (longest := int(lengths.max(initial=0))) and lengths.min() == longest:
            texts = np.ndarray(len(self.data) - longest + 1, f"V{longest}", self.data, strides=(1,))
            content = texts[starts].view(np.uint8)
        else:
            content = _picked(self.data, starts, lengths)
        if expected.kind == "string" and content.max(initial=0) > 0x7F:
            self._decline(np.repeat(rows, lengths), content > 0x7F)
            content &= 0x7F
        buffers = [None, pa.py_buffer(offsets(lengths)), pa.py_buffer(content)]
        return pa.Array.from_buffers(expected.arrow, len(rows), buffers)

    def _optional(self, union: Type, rows: Ints) -> pa.Array:
        inner, branch = union.inner, self._numbers(rows)
        present = branch == union.members.index(inner)
        self._decline(rows, ~present if union.needs_value else (branch != 0) & (branch != 1))
        if not present.any():
            return pa.nulls(len(rows), inner.arrow)
        values = self.read(inner, rows[present])
        return values if present.all() else values.take(pa.array(np.cumsum(present) - 1, mask=~present))

    def _array(self, expected: Type, rows: Ints) -> pa.Array:
        """Each round reads one more item of every unfinished array, or one more block if the items are longs."""
        item = expected.inner
        by_block = item == Type("long")
        left, block_end = np.zeros(len(rows), np.int64), np.full(len(rows), -1)
        lengths, unfinished = np.zeros(len(rows), np.int64), np.arange(len(rows))
        pieces, owners = [], []
        while True:
            between = unfinished[left[unfinished] == 0]
            left[between], block_end[between] = self._next_block(rows[between], block_end[between])
            unfinished = unfinished[(left[unfinished] > 0) & self.sound[rows[unfinished]]]
            if not len(unfinished) or not self._worth_a_round(rows[unfinished]):
                break
            if by_block:
                piece, counts = self._longs(rows[unfinished], left[unfinished])
            else:
                piece, counts = self.read(item, rows[unfinished]), np.ones(len(unfinished), np.int64)
            pieces.append(piece)
            owners.append((unfinished, counts))
            left[unfinished] -= counts
            lengths[unfinished] += counts
        items = pieces[0] if len(pieces) == 1 else _in_order(item, pieces, owners)
        return pa.LargeListArray.from_arrays(offsets(lengths), items)

    def _next_block(self, rows: Ints, last_end: Ints) -> tuple[Ints, Ints]:
        """The count of items, and where the block says that it ends, or -1 if it does not say."""
        self._decline(rows, (last_end >= 0) & (last_end != self.at[rows]))
        counts, ends = self._numbers(rows), np.full(len(rows), -1)
        if (states_size := counts < 0).any():
            sized = rows[states_size]
            sizes = self._bounded(sized, self._numbers(sized))
            ends[states_size] = self.at[sized] + sizes
        return self._bounded(rows, np.abs(counts)), ends

    def _worth_a_round(self, rows: Ints) -> bool:
        if len(rows) >= _FEW_MESSAGES:
            return True
        self.rounds_left -= 1
        if self.rounds_left < 0:
            self.sound[rows] = False
        return self.rounds_left >= 0

    @cached_property
    def _last_bytes(self) -> Ints:
        """Every position at which a number could end."""
        return np.flatnonzero(self.data < 0x80)

    @cached_property
    def _short_numbers(self) -> NDArray[np.int16]:
        """For each of `_last_bytes`, the number that ends there, in zigzag, or -1 if it has more than two bytes.

        Few readings have. What precedes a number's first byte is the last byte of another.
        """
        last, before, earlier = self.data[2:], self.data[1:-1], self.data[:-2]
        more = before >> 7
        zigzag = np.zeros(len(self.data), np.int16)
        np.multiply(last, more * np.uint8(127) + np.uint8(1), out=zigzag[2:], dtype=np.int16)
        zigzag[2:] |= (before & 0x7F) * more
        zigzag[2:] |= -((before & earlier) > 0x7F).view(np.int8)
        return zigzag.take(self._last_bytes)

    def _longs(self, rows: Ints, counts: Ints) -> tuple[pa.Array, Ints]:
        """`counts` numbers in a row from each message, and how many that was: none from one that is too short."""
        firsts = np.searchsorted(self._last_bytes, self.at[rows])
        self._move(rows, self._last_bytes.take(firsts + counts - 1, mode="clip") + 1)
        counts = counts * self.sound[rows]
        short = _picked(self._short_numbers, firsts, counts)
        numbers, longer = _unzigzag(short).astype(np.int64), np.flatnonzero(short < 0)
        if len(longer):
            bounds = offsets(counts)
            owners = np.searchsorted(bounds, longer, side="right") - 1
            starts = self._last_bytes[firsts[owners] + longer - bounds[owners] - 1] + 1
            numbers[longer], lengths = _leading_numbers(self.words[starts])
            self._decline(rows[owners], lengths == 0)
        return pa.array(numbers), counts


def _in_order(item: Type, pieces: list[pa.Array], owners: list[tuple[Ints, Ints]]) -> pa.Array:
    """The items of all the rounds, with each array's together."""
    if not pieces:
        return pa.array([], item.arrow)
    order = np.argsort(np.concatenate([np.repeat(arrays, counts) for arrays, counts in owners]), kind="stable")
    items, breaks = pa.concat_arrays(pieces), np.flatnonzero(np.diff(order) != 1) + 1
    if len(breaks) * _LONG_STRETCH > len(order):
        return items.take(order)
    stretches = zip(order[np.append(0, breaks)].tolist(), np.diff([0, *breaks, len(order)]).tolist(), strict=True)
    return pa.concat_arrays([items.slice(start, length) for start, length in stretches])
