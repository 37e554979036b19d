"""Array types and helpers."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

Array = NDArray[Any]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

CHUNK_MPANS = 100_000
"""How many MPANs' values are in memory at once."""

_FEW = 1_000
_IN_CACHE = 32_768
_LONG_STRETCH = 16


def chunks(rows: Ints, size: int = CHUNK_MPANS) -> Iterator[Ints]:
    return (rows[first : first + size] for first in range(0, len(rows), size))


def ranges(starts: Array, counts: Array) -> Ints:
    """`counts[i]` numbers from each `starts[i]`, end to end."""
    counts = counts.astype(np.int64, copy=False)
    numbers: Ints = np.repeat(starts - (np.cumsum(counts) - counts), counts)
    for first in range(0, len(numbers), _IN_CACHE):
        numbers[first : first + _IN_CACHE] += np.arange(first, min(first + _IN_CACHE, len(numbers)))
    return numbers


def add_to_ranges(totals: Array, starts: Ints, bounds: Ints, values: Ints, sign: int = 1) -> None:
    """Add each `values[bounds[i] : bounds[i + 1]]` to the totals from `starts[i]` on, a cache's worth at a time."""
    add, shifts, counts = np.add if sign > 0 else np.subtract, starts - bounds[:-1], np.diff(bounds)
    cuts = np.searchsorted(bounds, np.arange(0, bounds[-1], _IN_CACHE)).tolist()
    for first, end in pairwise([*cuts, len(starts)]):
        places = np.repeat(shifts[first:end], counts[first:end])
        places += np.arange(bounds[first], bounds[end])
        add.at(totals, places, values[bounds[first] : bounds[end]])


def offsets(counts: Array) -> Ints:
    """Where each of these many items starts when they are laid end to end, and where the last of them ends."""
    return np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])


def run_starts(*columns: Array) -> Mask:
    """Whether each row differs from the one before it."""
    starts = np.zeros(len(columns[0]), bool)
    starts[:1] = True
    for column in columns:
        starts[1:] |= column[1:] != column[:-1]
    return starts


def stretch_starts(rows: pl.DataFrame, shortest_mean: int) -> Ints | None:
    """The rows that differ from the row above. None if the stretches between them are shorter than this on average."""
    if rows.is_empty():
        return np.zeros(0, np.int64)
    differs = repeated("differs", False, len(rows) - 1, pl.Boolean)
    for column in rows:
        if column.null_count() < len(rows):
            differs |= column.slice(1).ne_missing(column.slice(0, len(differs)))
        if (1 + differs.sum()) * shortest_mean > len(rows):
            return None
    return np.append(0, differs.arg_true().to_numpy().astype(np.int64) + 1)


def taken_ranges(values: Array, bounds: Ints, rows: Ints) -> Array:
    """`values[bounds[row] : bounds[row + 1]]` for each row, end to end. Arrow copies each whole, as it does a text."""
    if len(rows) < _FEW:
        some: Array = values[ranges(bounds[rows], bounds[rows + 1] - bounds[rows])]
        return some
    if len(breaks := np.flatnonzero(rows[1:] != rows[:-1] + 1)) * _LONG_STRETCH < len(rows):
        starts, stops = bounds[rows[np.append(0, breaks + 1)]], bounds[rows[np.append(breaks, -1)] + 1]
        return np.concatenate([values[start:stop] for start, stop in zip(starts.tolist(), stops.tolist(), strict=True)])
    assert 0 <= bounds.min() <= bounds.max() <= len(values), "Arrow would read past the values"
    buffers = [None, pa.py_buffer(bounds * values.itemsize), pa.py_buffer(np.ascontiguousarray(values))]
    taken = pa.Array.from_buffers(pa.large_binary(), len(bounds) - 1, buffers).take(rows)
    return np.frombuffer(taken.buffers()[2] or b"", values.dtype, taken.total_values_length // values.itemsize)


def lists(values: pl.Series, counts: Ints) -> pl.Series:
    """Consecutive values cut into lists, without copying them."""
    flat = values.rechunk().to_arrow(compat_level=pl.CompatLevel.newest())
    return pl.Series(pa.LargeListArray.from_arrays(offsets(counts), flat))


def columns_of(rows: pl.DataFrame, names: Iterable[str]) -> pl.DataFrame:
    """`rows[names]`, which first tries the names as the numbers of rows."""
    return rows[:, list(names)]


def dropping(rows: pl.DataFrame, *columns: str) -> pl.DataFrame:
    """`rows.drop(columns)`, which can first copy the very columns that it drops."""
    return columns_of(rows, (column for column in rows.columns if column not in columns))


def widened(matrix: Array, width: int, filler: int = 0) -> Array:
    """Cut or filled out to this many columns."""
    if width <= matrix.shape[1]:
        return matrix[:, :width]
    return np.pad(matrix, ((0, 0), (0, width - matrix.shape[1])), constant_values=filler)


def rows_at(table: pl.DataFrame, rows: Array) -> pl.DataFrame:
    """`table[rows]`, with less overhead."""
    places = rows if rows.min(initial=0) >= 0 else np.where(rows < 0, rows + len(table), rows)
    return table[pl.Series(places.astype(np.uint32))] if len(rows) else table.head(0)


def repeated(name: str, value: object, count: int, kind: pl.DataType | type[pl.DataType] = pl.String) -> pl.Series:
    return pl.Series(name, [value], kind).new_from_index(0, count)


def then_null(values: pl.Series) -> pl.Series:
    """With a null at its end, which row −1 then finds."""
    return values.clone().append(pl.Series([None], dtype=values.dtype)).rechunk()


def translated(texts: pl.Expr, meanings: Mapping[str, str]) -> pl.Expr:
    """Null for any other text. `replace_strict` would make a join, which costs three times as much on a few rows."""
    place = texts.cast(pl.Enum(list(meanings)), strict=False).to_physical()
    return pl.lit(pl.Series(list(meanings.values()))).gather(place)


def gathered(values: pl.Series, rows: Ints) -> pl.Series:
    """`values.gather(rows)`, for which Polars would first copy all the chunks of a column of lists into one."""
    pieces = values.get_chunks()
    if len(pieces) == 1 or not len(rows):
        return values.gather(rows)
    starts = offsets(np.array([len(piece) for piece in pieces]))
    piece_of = np.searchsorted(starts, rows, side="right") - 1
    by_piece = np.argsort(piece_of, kind="stable")
    own = np.split(by_piece, np.flatnonzero(run_starts(piece_of[by_piece]))[1:])
    taken: pl.Series = pl.concat(
        [pieces[piece_of[it[0]]].gather(rows[it] - starts[piece_of[it[0]]]) for it in own], rechunk=True
    )
    return taken if (np.diff(piece_of) >= 0).all() else taken.gather(np.argsort(by_piece))


def in_order(numbers: Array) -> Array:
    """Sorted. Polars is quicker than NumPy if many are sorted already, and three times so on some AMD processors."""
    return np.sort(numbers) if len(numbers) < _FEW else pl.Series(numbers).sort(multithreaded=False).to_numpy()


def stable_order(keys: Ints) -> Ints:
    """A stable argsort. Sorting numbers that end in their place is several times as quick, where they fit."""
    place_bits = len(keys).bit_length()
    if not len(keys) or keys.min() < 0 or int(keys.max()).bit_length() + place_bits > 63:
        return np.argsort(keys, kind="stable")
    order: Ints = in_order(keys << place_bits | np.arange(len(keys))) & (1 << place_bits) - 1
    return order


def may_have_twin(rows: pl.DataFrame) -> Mask:
    """True for each row that equals another, and by chance for a few more. It saves comparing all the rest."""
    hashes = (rows.hash_rows().to_numpy() >> len(rows).bit_length() + 1).astype(np.int64)
    order = stable_order(hashes)
    same = np.flatnonzero(~run_starts(hashes[order]))
    twins = np.zeros(len(rows), bool)
    twins[order[same]] = twins[order[same - 1]] = True
    return twins


def numbered(keys: Ints) -> tuple[Ints, Ints]:
    """Where each distinct key first is, in the order of the keys; and which of them each key is."""
    order = stable_order(keys)
    is_first, which = run_starts(keys[order]), np.empty(len(keys), np.int64)
    which[order] = np.cumsum(is_first) - 1
    return order[is_first], which


def distinct(numbers: Array) -> Array:
    """`np.unique`, which is slower with its hash table."""
    numbers = in_order(numbers)
    found: Array = numbers[run_starts(numbers)]
    return found


def few_texts(texts: pl.Series) -> frozenset[str] | None:
    """Those that a column has, if they are few and short enough for what is known of them to be remembered."""
    if texts.null_count() == len(texts):
        return frozenset()
    if len(unique := texts.unique()) > _FEW:
        return None
    few = frozenset(unique.to_list()) - {None}
    return few if sum(map(len, few)) <= 20 * _FEW else None


def size_of(rows: pl.DataFrame) -> int:
    """Polars leaves out of its estimate the 16 bytes that locate each text."""
    return int(rows.estimated_size()) + 16 * rows.height * rows.dtypes.count(pl.String())
