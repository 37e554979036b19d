"""Writes JSON a column at a time. A *shape* is what one row's JSON looks like, with columns where rows differ."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple, TypeAlias

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mhhs.columns.arrays import Ints

Column: TypeAlias = pa.Array


class Choice(NamedTuple):
    """Some bytes for each row, chosen from a column of them."""

    options: Column
    chosen: Ints


@dataclass(frozen=True)
class Written:
    """JSON for each row, as pieces to be laid end to end. Bytes are the same in every row."""

    pieces: tuple[bytes | Choice, ...]

    @staticmethod
    def of(column: Column) -> "Written":
        """From the bytes of each row."""
        return Written((Choice(column, np.arange(len(column))),))

    def column(self, rows: int) -> Column:
        choices = _absorbed(self.pieces, rows)
        chosen, options_before = np.empty((rows, len(choices)), np.int32), 0
        for place, choice in enumerate(choices):
            chosen[:, place] = choice.chosen + options_before
            options_before += len(choice.options)
        pieces = pa.concat_arrays([choice.options for choice in choices]).take(chosen.ravel())
        return _regrouped(pieces, np.arange(rows + 1) * len(choices))

    def take(self, rows: Ints) -> "Written":
        return Written(tuple(p if isinstance(p, bytes) else Choice(p.options, p.chosen[rows]) for p in self.pieces))


def written(shape: Any) -> Written:
    return Written(tuple(_pieces(shape)))


def lists(items: Any, bounds: Ints) -> Written:
    """An array for each row, of the items from its bound up to the next."""
    follows = np.ones(bounds[-1] + 1, np.int64)
    follows[bounds] = 0
    comma = Choice(pa.array([b"", b","], pa.large_binary()), follows[:-1])
    members = Written((comma, *_pieces(items))).column(int(bounds[-1]))
    return Written((b"[", *Written.of(_regrouped(members, bounds)).pieces, b"]"))


def distinct(*columns: Column) -> tuple[list[tuple[Any, ...]], Ints]:
    """The different rows, in the order that they first appear, and which of them each row is."""
    values, which = _coded(columns[0])
    rows = [(value,) for value in values.to_pylist()]
    for column in columns[1:]:
        values, other = _coded(column)
        pairs, which = _coded(pa.array(which * len(values) + other))
        added = values.to_pylist()
        rows = [(*rows[pair // len(added)], added[pair % len(added)]) for pair in pairs.to_pylist()]
    return rows, which


def each(function: Callable[..., Any], *columns: Column) -> Written:
    """What a function gives for each row. It is called once for each different row."""
    rows, which = distinct(*columns)
    return _spread([msgspec.json.encode(function(*row)) for row in rows], which)


def texts(function: Callable[..., str | None], *columns: Column) -> Column:
    """The same, as a column of text that has yet to be written."""
    rows, which = distinct(*columns)
    return pa.array([function(*row) for row in rows], pa.large_string()).take(which)


def stamps(instants: Ints) -> Written:
    """As 2026-01-15T00:30:00+00:00."""
    seconds, which = _coded(pa.array(instants // 1_000_000))
    spelt = pc.binary_replace_slice(_bytes(seconds.cast(pa.timestamp("s"))), 10, 11, "T")
    return Written((b'"', Choice(spelt, which), b'+00:00"'))


def thousandths(numbers: Ints) -> Written:
    """As text with three decimals, which is how watt-hours become kWh."""
    values, which = _coded(pa.array(numbers))
    spelt = _bytes(values.cast(pa.decimal128(19, 0)).view(pa.decimal128(19, 3)))
    return _quoted(spelt, which)


def _content(column: Column) -> tuple[memoryview, Ints]:
    """A written column's bytes, and where each row starts in them and the last one ends."""
    _, bounds, data = column.buffers()
    return memoryview(data), np.frombuffer(bounds, np.int64, len(column) + 1, column.offset * 8)


def _pieces(shape: Any) -> Iterator[bytes | Choice]:
    if isinstance(shape, Written):
        yield from shape.pieces
    elif isinstance(shape, pa.Array):
        values, which = _coded(shape)
        if pa.types.is_large_string(values.type) and not values.null_count and not _needs_escape(values):
            yield from _quoted(values.view(pa.large_binary()), which).pieces
        else:
            yield from _spread([msgspec.json.encode(value) for value in values.to_pylist()], which).pieces
    elif isinstance(shape, dict) and shape:
        for place, (name, value) in enumerate(shape.items()):
            yield (b"," if place else b"{") + msgspec.json.encode(name) + b":"
            yield from _pieces(value)
        yield b"}"
    elif isinstance(shape, list) and shape:
        for place, value in enumerate(shape):
            yield b"," if place else b"["
            yield from _pieces(value)
        yield b"]"
    else:
        yield msgspec.json.encode(shape)


def _needs_escape(text: Column) -> bool:
    data, bounds = _content(text)
    characters = np.frombuffer(data, np.uint8)[bounds[0] : bounds[-1]]
    return bool(((characters < ord(" ")) | (characters == ord('"')) | (characters == ord("\\"))).any())


def _absorbed(pieces: tuple[bytes | Choice, ...], rows: int) -> list[Choice]:
    """Fewer pieces are quicker to lay, so fixed bytes join a neighbour that has few options."""
    choices: list[Choice] = []
    for is_fixed, run in groupby(pieces, lambda piece: isinstance(piece, bytes) or len(piece.options) == 1):
        if not is_fixed:
            choices += [piece for piece in run if isinstance(piece, Choice)]
            continue
        fixed = b"".join(piece if isinstance(piece, bytes) else piece.options[0].as_py() for piece in run)
        if choices and len(choices[-1].options) * 10 < rows:
            options, chosen = choices.pop()
            choices.append(Choice(pc.binary_join_element_wise(options, _scalar(b""), _scalar(fixed)), chosen))
        else:
            choices.append(Choice(pa.array([fixed], pa.large_binary()), np.zeros(rows, np.int64)))
    return choices


def _regrouped(column: Column, bounds: Ints) -> Column:
    """The same bytes, with the rows from each bound up to the next as one."""
    data, starts = _content(column)
    buffers = [None, pa.py_buffer(starts[bounds]), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.large_binary(), len(bounds) - 1, buffers)


def _coded(column: Column) -> tuple[Column, Ints]:
    coded = pc.dictionary_encode(column, null_encoding="encode")
    return coded.dictionary, coded.indices.to_numpy().astype(np.int64)


def _spread(options: list[bytes], chosen: Ints) -> Written:
    return Written((options[0] if len(options) == 1 else Choice(pa.array(options, pa.large_binary()), chosen),))


def _quoted(options: Column, chosen: Ints) -> Written:
    return Written((b'"', Choice(options, chosen), b'"'))


def _bytes(values: Column) -> Column:
    return values.cast(pa.large_string()).view(pa.large_binary())


def _scalar(value: bytes) -> pa.Scalar:
    return pa.scalar(value, pa.large_binary())
