"""Array types and helpers."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

CHUNK_MPANS = 100_000
"""How many MPANs' values are in memory at once."""


def chunks(rows: Ints, size: int = CHUNK_MPANS) -> Iterator[Ints]:
    return (rows[first : first + size] for first in range(0, len(rows), size))


def ranges(starts: Array, counts: Array) -> Ints:
    """`counts[i]` numbers from each `starts[i]`, end to end."""
    counts = counts.astype(np.int64, copy=False)
    numbers: Ints = np.repeat(starts - (np.cumsum(counts) - counts), counts)
    numbers += np.arange(len(numbers))
    return numbers


def within(starts: Array, counts: Array, length: int) -> Mask:
    """Which of `length` places are in `ranges(starts, counts)`, for ranges that are in order and do not overlap."""
    edges = np.column_stack([starts, starts + counts]).ravel()
    return np.repeat(np.arange(len(edges) + 1) % 2 == 1, np.diff(edges, prepend=0, append=length))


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
