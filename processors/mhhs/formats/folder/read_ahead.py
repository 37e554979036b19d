"""Splitting a file into cells goes on in one thread while the cells are read in another."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import polars as pl

from mhhs.formats.tables import Chunk

CHUNK_ROWS = 750_000


def large_chunks(chunks: Iterator[Chunk]) -> Iterator[Chunk]:
    """Chunks joined, so that the fixed cost of reading each column is paid seldom."""
    with ThreadPoolExecutor(max_workers=1) as thread:
        coming = thread.submit(_next_large, chunks)
        while chunk := coming.result():
            coming = thread.submit(_next_large, chunks)
            yield chunk


def _next_large(chunks: Iterator[Chunk]) -> Chunk | None:
    parts, rows = [], 0
    while rows < CHUNK_ROWS and (chunk := next(chunks, None)):
        parts.append(chunk)
        rows += chunk.cells.height + len(chunk.broken)
    if not parts:
        return None
    return Chunk(
        pl.concat([part.cells for part in parts]),
        pl.concat([part.lines for part in parts]),
        parts[-1].share_read,
        [row for part in parts for row in part.broken],
    )
