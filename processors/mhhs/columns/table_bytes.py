"""A table as bytes within a block: Arrow IPC, which has a zstd frame of its own if it is of middling size.

A run's standing data is read from some blocks and written, unchanged, into others. So the bytes of the last few such
tables are remembered, and used again. That relies on no frame being changed in place once it has been in a block.
"""

import weakref
from collections import deque
from functools import lru_cache

import polars as pl
import zstandard

_MIDDLING_BYTES = range(32 << 10, 1 << 20)

_recent = deque[tuple[weakref.ref[pl.DataFrame], bytes]](maxlen=8)
"""Weakly, since a table may be a slice of one that is far larger."""


def compressed(data: bytes) -> bytes:
    return zstandard.ZstdCompressor(level=1, write_checksum=True).compress(data)


def bytes_of(table: pl.DataFrame) -> bytes:
    data = next((data for known, data in _recent.copy() if known() is table), None)
    if data is None:
        data = table.write_ipc_stream(None).getvalue()
        if len(data) not in _MIDDLING_BYTES:
            return data
        data = compressed(data)
    _recent.append((weakref.ref(table), data))
    return data


def table_in(data: bytes) -> pl.DataFrame:
    if data.startswith(zstandard.FRAME_HEADER):
        _recent.append((weakref.ref(table := _read(data).clone()), data))
        return table
    return _read(data).clone() if len(data) < _MIDDLING_BYTES.start else pl.read_ipc_stream(data)


@lru_cache(maxsize=32)
def _read(data: bytes) -> pl.DataFrame:
    """Most tables of standing data are empty or small, and every run reads the same ones."""
    return pl.read_ipc_stream(zstandard.decompress(data) if data.startswith(zstandard.FRAME_HEADER) else data)
