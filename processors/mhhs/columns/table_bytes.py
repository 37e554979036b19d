"""A table as bytes within a block: Arrow IPC, which has a zstd frame of its own if it is of middling size.

A run's standing data is read from some blocks and written, unchanged, into others. So the bytes of any table that is
not large are remembered for as long as it lives. That relies on no frame being changed in place after it is in a block.
"""

import weakref
from functools import lru_cache

import polars as pl
import zstandard

_SMALL_BYTES, _LARGE_BYTES = 32 << 10, 1 << 20

_known: dict[int, bytes] = {}
"""By the table's `id`."""


def compressed(data: bytes) -> bytes:
    return zstandard.ZstdCompressor(level=1, write_checksum=True).compress(data)


def bytes_of(table: pl.DataFrame) -> bytes:
    if known := _known.get(id(table)):
        return known
    data = table.write_ipc_stream(None).getvalue()
    if len(data) >= _LARGE_BYTES:
        return data
    if len(data) >= _SMALL_BYTES:
        data = compressed(data)
    _remember(table, data)
    return data


def table_in(data: bytes) -> pl.DataFrame:
    if len(data) >= _SMALL_BYTES and not data.startswith(zstandard.FRAME_HEADER):
        return pl.read_ipc_stream(data)
    _remember(table := _read(data).clone(), data)
    return table


def _remember(table: pl.DataFrame, data: bytes) -> None:
    weakref.finalize(table, _known.pop, id(table), None)
    _known[id(table)] = data


@lru_cache(maxsize=32)
def _read(data: bytes) -> pl.DataFrame:
    """Most tables of standing data are empty or small, and every run reads the same ones."""
    return pl.read_ipc_stream(zstandard.decompress(data) if data.startswith(zstandard.FRAME_HEADER) else data)
