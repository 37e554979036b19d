"""A table's rows in chunks. Where a chunk ends depends on its last row alone, so a change touches only its own."""

import zlib
from collections.abc import Iterable, Iterator
from typing import Any

import msgspec

from mhhs.backups.index import ROWS
from mhhs.backups.reading import Backup
from mhhs.backups.writing import BackupWriter
from mhhs.ledger.storage.pieces import Piece
from mhhs.runs import MemoryState, State

USUAL_CHUNK_BYTES = 64 << 10

Row = tuple[Any, ...]
"""Its first value is its key."""


def add_rows(writer: BackupWriter, rows: Iterable[Row]) -> list[Piece]:
    return [writer.add_bytes(ROWS, msgspec.msgpack.encode(chunk)) for chunk in _chunks(rows)]


def read_rows(backup: Backup, chunks: list[Piece]) -> Iterator[Row]:
    for chunk in chunks:
        yield from msgspec.msgpack.decode(backup.path(ROWS, chunk).read_bytes(), type=list[Row])


def add_state(writer: BackupWriter, state: State) -> list[Piece]:
    return add_rows(writer, ((key, state.get(key)) for key in sorted(state.keys(""))))


def read_state(backup: Backup) -> MemoryState:
    state = MemoryState()
    for key, value in read_rows(backup, backup.index.run_state):
        state.put(key, value)
    return state


def _chunks(rows: Iterable[Row]) -> Iterator[list[msgspec.Raw]]:
    chunk = []
    for row in rows:
        chunk.append(encoded := msgspec.Raw(msgspec.msgpack.encode(row)))
        if zlib.crc32(str(row[0]).encode()) % USUAL_CHUNK_BYTES < len(encoded):
            yield chunk
            chunk = []
    if chunk:
        yield chunk
