"""The records of the run-state topic. A value is cut into pieces, whose keys are its own and `#0`, `#1` and so on."""

import struct
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from mhhs.blocks import PART_BYTES
from mhhs.errors import StoredDataError
from mhhs.streaming.kafka.writer import RecordBatch

FORMAT_VERSION = 1
PLACE = ("run_state", 0)
INDEX = "\0index/"
"""Begins the keys of the index's pages, which are no part of the state."""

Record = tuple[bytes | None, bytes | None]

_PIECE_PREFIX = struct.Struct("<BI")
"""The format version, and how many pieces the value has."""


def records_of(key: str, value: bytes | None, old_pieces: int = 1) -> RecordBatch:
    """A change, in pieces that fit a record, with tombstones for the pieces that the value no longer has."""
    pieces: list[bytes | None] = [] if value is None else [*_pieces(value)]
    pieces += [None] * (old_pieces - len(pieces))
    return RecordBatch("run_state", [piece_key(key, index) for index in range(len(pieces))], pieces, 0)


def piece_key(key: str, index: int) -> bytes:
    return f"{key}#{index}".encode()


def key_and_index(record_key: bytes | None) -> tuple[str, int]:
    key, _, index = (record_key or b"").decode().rpartition("#")
    return key, int(index)


def piece_count(piece: bytes) -> int:
    """Of the value that this is a piece of."""
    version, count = _PIECE_PREFIX.unpack_from(piece)
    if version > FORMAT_VERSION:
        raise StoredDataError(
            f"the run state has format version {version}, and this release reads up to {FORMAT_VERSION}. Upgrade mhhs."
        )
    return int(count)


def joined(key: str, pieces: Sequence[bytes | None]) -> bytes:
    present = list(filter(None, pieces))
    if not (present and piece_count(present[0]) == len(present) == len(pieces)):
        raise StoredDataError(f'the run-state topic lacks part of "{key}". Restore from a backup.')
    return b"".join(piece[_PIECE_PREFIX.size :] for piece in present)


def values_in(records: Iterable[Record]) -> Iterator[tuple[str, bytes]]:
    """The state that the topic's keys and values come to."""
    latest: dict[str, dict[int, bytes]] = defaultdict(dict)
    for record_key, piece in records:
        key, index = key_and_index(record_key)
        if piece:
            latest[key][index] = piece
        else:
            latest[key].pop(index, None)
    while latest:
        key, pieces = latest.popitem()
        if pieces and not key.startswith(INDEX):
            yield key, joined(key, [pieces.get(index) for index in range(max(pieces) + 1)])


def _pieces(value: bytes) -> Iterator[bytes]:
    starts = range(0, len(value) or 1, PART_BYTES)
    for start in starts:
        yield _PIECE_PREFIX.pack(FORMAT_VERSION, len(starts)) + value[start : start + PART_BYTES]
