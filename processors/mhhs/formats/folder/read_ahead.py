"""Splitting a file into cells goes on in one thread while the cells are read in another."""

from collections.abc import Callable, Iterator
from typing import TypeVar

from mhhs.errors import InputError
from mhhs.formats.tables import Chunk
from mhhs.threads import ahead

CHUNK_ROWS = 750_000
CHUNK_BROKEN_ROWS = 10_000

Part = TypeVar("Part", bound=Chunk)


def large_chunks(chunks: Iterator[Part], joined: Callable[[list[Part]], Part]) -> Iterator[Part]:
    """Chunks joined, so that the fixed cost of reading each column is paid seldom."""
    return ahead(map(joined, _gathered(chunks)))


def _gathered(chunks: Iterator[Part]) -> Iterator[list[Part]]:
    """The rows before a refusal are given first, so that their own faults are told with it."""
    parts: list[Part] = []
    refusal = None
    try:
        for chunk in chunks:
            parts.append(chunk)
            rows, broken = sum(part.cells.height for part in parts), sum(len(part.broken) for part in parts)
            if rows >= CHUNK_ROWS or broken >= CHUNK_BROKEN_ROWS:
                yield parts
                parts = []
    except InputError as error:
        refusal = error
    if parts:
        yield parts
    if refusal:
        raise refusal
