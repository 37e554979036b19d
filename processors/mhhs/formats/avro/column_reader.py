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

from mhhs.formats.avro.schemas import Type
from mhhs.rules.days import Ints, Mask

_LONGEST_NUMBER = 9
"""Bytes. The ten-byte numbers, beyond ±2**62, are declined."""

_LONG_STRETCH = 8
"""Items that stay together in stretches this long are quicker to copy than to pick one by one."""

_FEW_MESSAGES = 32
_ROUNDS_FOR_FEW = 400
"""A round of array items costs much the same for one message as for a thousand, so long stragglers are declined."""


def read_columns(values: Sequence[bytes], header_length: int, record: Type) -> tuple[pa.StructArray, Mask]:
    """A row for each message, and which of the rows are sound."""
    cursors = _Cursors(values, header_length)
    rows = cursors.read(record, np.arange(len(values)))
    return rows, cursors.sound & (cursors.at == cursors.end)


def _runs(starts: Ints, lengths: Ints) -> tuple[Ints, Ints]:
    """The positions in each run, one run after another, and the offsets at which the runs begin."""
    offsets = np.concatenate([[0], np.cumsum(lengths)])
    positions = np.repeat(starts - offsets[:-1], lengths)
    positions += np.arange(len(positions))
    return positions, offsets


def _unzigzag(numbers: NDArray[Any]) -> NDArray[Any]:
    signed: NDArray[Any] = (numbers >> 1) ^ -(numbers & 1)
    return signed


class _Cursors:
    """Each method reads one value from each of the messages `rows`, and moves their cursors past it."""

    def __init__(self, values: Sequence[bytes], header_length: int) -> None:
        lengths = np.fromiter(map(len, values), np.int64, len(values))
        self.data = np.frombuffer(b"".join([*values, bytes(2 * _LONGEST_NUMBER)]), np.uint8)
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
                return self._optional(expected.inner, rows)
            case "array":
                return self._array(expected, rows)
            case "string" | "bytes":
                return self._text(expected, rows)
            case "boolean":
                byte = self.data[self.at[rows]]
                self._move(rows, self.at[rows] + 1)
                self._decline(rows[byte > 1])
                return pa.array(byte == 1)
            case "long":
                return pa.array(self._numbers(rows)).view(expected.arrow)
        numbers = self._numbers(rows, longest=5)
        narrow = numbers.astype(np.int32)
        self._decline(rows[narrow != numbers])
        return pa.array(narrow).view(expected.arrow)

    def _decline(self, rows: Ints) -> None:
        self.sound[rows] = False

    def _move(self, rows: Ints, to: Ints) -> None:
        end = self.end[rows]
        self._decline(rows[to > end])
        self.at[rows] = np.minimum(to, end)

    def _numbers(self, rows: Ints, longest: int = _LONGEST_NUMBER) -> Ints:
        at = self.at[rows]
        byte = self.data[at]
        numbers, more = (byte & 0x7F).astype(np.int64), byte > 0x7F
        for place in range(1, longest):
            if not more.any():
                break
            at += more
            byte = self.data[at] * more
            numbers |= (byte & 0x7F).astype(np.int64) << 7 * place
            more = byte > 0x7F
        self._decline(rows[more])
        self._move(rows, at + 1)
        return _unzigzag(numbers)

    def _bounded(self, rows: Ints, lengths: Ints) -> Ints:
        """Counts of bytes or items, with zero for any that the rest of its message could not hold."""
        self._decline(rows[(lengths < 0) | (lengths > self.end[rows] - self.at[rows])])
        return lengths * self.sound[rows]

    def _text(self, expected: Type, rows: Ints) -> pa.Array:
        lengths = self._bounded(rows, self._numbers(rows))
        positions, offsets = _runs(self.at[rows], lengths)
        self.at[rows] += lengths
        content = self.data[positions]
        if expected.kind == "string" and content.max(initial=0) > 0x7F:
            self._decline(np.repeat(rows, lengths)[content > 0x7F])
            content &= 0x7F
        return pa.Array.from_buffers(expected.arrow, len(rows), [None, pa.py_buffer(offsets), pa.py_buffer(content)])

    def _optional(self, inner: Type, rows: Ints) -> pa.Array:
        branch = self._numbers(rows)
        present = branch == 1
        self._decline(rows[~present & (branch != 0)])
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
            counts = left[unfinished] if by_block else np.ones(len(unfinished), np.int64)
            reading = rows[unfinished]
            pieces.append(self._longs(reading, counts) if by_block else self.read(item, reading))
            owners.append((unfinished, counts))
            left[unfinished] -= counts
            lengths[unfinished] += counts
        items = pieces[0] if len(pieces) == 1 else _in_order(item, pieces, owners)
        return pa.LargeListArray.from_arrays(np.concatenate([[0], np.cumsum(lengths)]), items)

    def _next_block(self, rows: Ints, last_end: Ints) -> tuple[Ints, Ints]:
        """The count of items, and where the block says that it ends, or -1 if it does not say."""
        self._decline(rows[(last_end >= 0) & (last_end != self.at[rows])])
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
            self._decline(rows)
        return self.rounds_left >= 0

    @cached_property
    def _last_bytes(self) -> Ints:
        """Every position at which a number could end."""
        return np.flatnonzero(self.data < 0x80)

    def _longs(self, rows: Ints, counts: Ints) -> pa.Array:
        """`counts` numbers in a row from each message."""
        ranks, offsets = _runs(np.searchsorted(self._last_bytes, self.at[rows]), counts)
        at = self._last_bytes.take(ranks, mode="clip")
        self._decline(rows[ranks[offsets[1:] - 1] >= len(self._last_bytes)])
        self._move(rows, at[offsets[1:] - 1] + 1)

        # Work back from each number's last byte. What precedes its first byte is the last byte of another number.
        # Nearly all have one or two bytes, which are quicker to put together in 16 bits.
        last, before = self.data.take(at).astype(np.int16), self.data.take(at - 1)
        more = before >> 7
        short = last << more * 7 | (before & 0x7F) * more
        numbers = _unzigzag(short).astype(np.int64)
        longer = np.flatnonzero(more & self.data.take(at - 2) >> 7 != 0)
        numbers[longer], too_long = self._extended(short[longer].astype(np.int64), at[longer] - 2)
        self._decline(rows[np.searchsorted(offsets, longer[too_long], side="right") - 1])
        return pa.array(numbers)

    def _extended(self, numbers: Ints, at: Ints) -> tuple[Ints, Ints]:
        """Numbers whose last two bytes are read, with their bytes from `at` backwards; and which are too long."""
        going = np.arange(len(numbers))
        for place in range(_LONGEST_NUMBER - 2):
            if not len(going):
                break
            numbers[going] = numbers[going] << 7 | self.data[at[going] - place] & 0x7F
            going = going[self.data[at[going] - place - 1] > 0x7F]
        return _unzigzag(numbers), going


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
