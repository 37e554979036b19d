"""Splitting a file into cells goes on in one thread while the cells are read in another."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from mhhs.errors import InputError
from mhhs.formats.tables import Chunk

CHUNK_ROWS = 750_000
CHUNK_BROKEN_ROWS = 10_000


def large_chunks(chunks: Iterator[Chunk]) -> Iterator[Chunk]:
    """Chunks joined, so that the fixed cost of reading each column is paid seldom."""
    large = _gathered(chunks)
    with ThreadPoolExecutor(max_workers=1) as thread:
        coming = thread.submit(next, large, None)
        while chunk := coming.result():
            coming = thread.submit(next, large, None)
            yield chunk


def _gathered(chunks: Iterator[Chunk]) -> Iterator[Chunk]:
    """The rows before a refusal are given first, so that their own faults are told with it."""
    parts: list[Chunk] = []
    refusal = None
    try:
        for chunk in chunks:
            parts.append(chunk)
            rows, broken = sum(part.cells.height for part in parts), sum(len(part.broken) for part in parts)
            if rows >= CHUNK_ROWS or broken >= CHUNK_BROKEN_ROWS:
                yield Chunk.joined(parts)
                parts = []
    except InputError as error:
        refusal = error
    if parts:
        yield Chunk.joined(parts)
    if refusal:
        raise refusal
