"""Blocks of columns: what the processors send each other, and how they are stored.

A block is a kind, some JSON facts, named tables and named arrays. Its bytes are a magic word, a format version and one
zstd frame with a checksum. The frame holds a JSON header, then each table as Arrow IPC, then each array in the
narrowest whole-number type that fits it.
"""

import io
import struct
import uuid
from dataclasses import dataclass, field
from typing import Any

import msgspec
import numpy as np
import polars as pl
import zstandard
from numpy.typing import NDArray

from mhhs.errors import DamagedDataError, StoredDataError

FORMAT_VERSION = 1
PART_BYTES = 900_000
"""Kafka refuses records over 1 MB by default, so a larger block travels in parts."""

_PREFIX = struct.Struct("<4sB")
_PART_PREFIX = struct.Struct("<4sB16sII")
_HEADER_LENGTH = struct.Struct("<I")
_NARROW_TYPES = (np.uint8, np.uint16, np.int32)


@dataclass
class Block:
    kind: str
    facts: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, pl.DataFrame] = field(default_factory=dict)
    arrays: dict[str, NDArray[Any]] = field(default_factory=dict)


Routed = tuple[int, Block]
"""A block and the ledger partition that it is for."""

Output = tuple[str, pl.DataFrame]
"""The name of an output topic, and a batch of its messages."""


def narrowed(array: NDArray[Any]) -> NDArray[Any]:
    """The same values in the smallest type that holds them."""
    if array.dtype.kind not in "iu" or not array.size:
        return array
    lowest, highest = int(array.min()), int(array.max())
    for candidate in _NARROW_TYPES:
        limits = np.iinfo(candidate)
        if limits.min <= lowest and highest <= limits.max:
            return array.astype(candidate, copy=False)
    return array


def encode(block: Block) -> bytes:
    tables = {name: table.write_ipc_stream(None).getvalue() for name, table in block.tables.items()}
    arrays = {name: narrowed(array) for name, array in block.arrays.items()}
    header = msgspec.json.encode(
        {
            "kind": block.kind,
            "facts": block.facts,
            "tables": {name: len(data) for name, data in tables.items()},
            "arrays": {name: (block.arrays[name].dtype.str, a.dtype.str, a.shape) for name, a in arrays.items()},
        }
    )
    pieces = [_HEADER_LENGTH.pack(len(header)), header, *tables.values(), *(a.tobytes() for a in arrays.values())]
    frame = zstandard.ZstdCompressor(level=1, write_checksum=True).compress(b"".join(pieces))
    return _PREFIX.pack(b"MHHB", FORMAT_VERSION) + frame


def decode(data: bytes) -> Block:
    _check_prefix(data, b"MHHB", _PREFIX.size)
    try:
        body = zstandard.decompress(data[_PREFIX.size :])
    except zstandard.ZstdError as error:
        raise DamagedDataError(f"a stored block is damaged: {error}") from error
    at = _HEADER_LENGTH.size + _HEADER_LENGTH.unpack_from(body)[0]
    header = msgspec.json.decode(body[_HEADER_LENGTH.size : at])
    block = Block(header["kind"], header["facts"])
    for name, length in header["tables"].items():
        block.tables[name] = pl.read_ipc_stream(io.BytesIO(body[at : at + length]))
        at += length
    for name, (wide, narrow, shape) in header["arrays"].items():
        array = np.frombuffer(body, narrow, int(np.prod(shape)), at)
        block.arrays[name] = array.astype(wide).reshape(shape)
        at += array.nbytes
    return block


def to_parts(block: Block) -> list[bytes]:
    """The Kafka record values that carry a block. Send them in order, to one partition."""
    data, identity = encode(block), uuid.uuid4().bytes
    starts = range(0, len(data), PART_BYTES)
    return [
        _PART_PREFIX.pack(b"MHHP", FORMAT_VERSION, identity, index, len(starts)) + data[start : start + PART_BYTES]
        for index, start in enumerate(starts)
    ]


class Assembler:
    """Puts blocks together again from their parts, which several senders may have interleaved."""

    def __init__(self) -> None:
        self._waiting: dict[bytes, list[bytes]] = {}

    @property
    def idle(self) -> bool:
        """Whether no block is half read, so that reading could start again from here."""
        return not self._waiting

    def add(self, part: bytes) -> Block | None:
        """The block that this part completes. A block whose first part came before we started reading is dropped."""
        _check_prefix(part, b"MHHP", _PART_PREFIX.size)
        _, _, identity, index, count = _PART_PREFIX.unpack_from(part)
        if index == 0:
            self._waiting[identity] = []
        if identity not in self._waiting:
            return None
        self._waiting[identity].append(part[_PART_PREFIX.size :])
        return decode(b"".join(self._waiting.pop(identity))) if index == count - 1 else None


def _check_prefix(data: bytes, magic: bytes, length: int) -> None:
    if len(data) < length or not data.startswith(magic):
        raise DamagedDataError("a stored block is damaged, or was not written by mhhs")
    version = data[len(magic)]
    if version > FORMAT_VERSION:
        raise StoredDataError(
            f"a stored block has format version {version}, and this release reads up to {FORMAT_VERSION}. Upgrade mhhs."
        )
