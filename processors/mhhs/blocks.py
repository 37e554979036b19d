"""Blocks of columns: what the processors send each other, and how they are stored.

A block is a dataclass. Its frames are stored as tables, its arrays as arrays, and its other fields as JSON. The bytes
are a magic word, a format version and one zstd frame with a checksum. The frame holds a JSON header, then each table's
bytes, then each array in the narrowest whole-number type that fits it.
"""

import struct
import uuid
from dataclasses import dataclass, field, fields
from functools import cache
from types import NoneType, UnionType
from typing import (
    Annotated,
    Any,
    ClassVar,
    Generic,
    NamedTuple,
    TypeVar,
    Union,
    dataclass_transform,
    get_args,
    get_origin,
)

import msgspec
import numpy as np
import polars as pl
import zstandard

from mhhs.columns.arrays import Array
from mhhs.columns.period_table import PeriodTable
from mhhs.columns.table_bytes import bytes_of, compressed, table_in
from mhhs.errors import DamagedDataError, StoredDataError

FORMAT_VERSION = 3
"""In version 1, a barrier has a row for each loss factor, and the flags of defaults are plain text.

Up to version 2, no table is compressed on its own.
"""
MAGIC = b"MHHB"
PART_BYTES = 900_000
"""Kafka refuses records over 1 MB by default, so a larger block travels in parts."""

_PREFIX = struct.Struct("<4sB")
_PART_PREFIX = struct.Struct("<4sB16sII")
_HEADER_LENGTH = struct.Struct("<I")
_NARROW_TYPES = (np.uint8, np.uint16, np.int32)


Tables = dict[str, pl.DataFrame]
"""As the type of a block's field: all the tables that no other field names."""

Facts = dict[str, Annotated[str, "the whole of the JSON"]]
"""As the type of a block's only field: texts by name."""

Output = tuple[str, pl.DataFrame]
"""The name of an output topic, and a batch of its messages."""


class _BlockField(NamedTuple):
    name: str
    stored_name: str
    kind: Any
    """Its type, without None."""


def _kind_of(annotation: Any) -> Any:
    if get_origin(annotation) in (UnionType, Union):
        (annotation,) = (each for each in get_args(annotation) if each is not NoneType)
    return np.ndarray if get_origin(annotation) is np.ndarray else annotation


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
@dataclass(frozen=True)
class Block:
    """Each subclass is a frozen dataclass.

    A field whose type has a `key` is stored as that, and read back by the type's `of`. A field's name in the bytes is
    its own, unless its metadata has `stored_as`.
    """

    KIND: ClassVar[str]

    def __init_subclass__(cls, kw_only: bool = False) -> None:
        super().__init_subclass__()
        dataclass(frozen=True, kw_only=kw_only)(cls)

    @classmethod
    @cache
    def stored_fields(cls) -> list[_BlockField]:
        return [_BlockField(f.name, f.metadata.get("stored_as", f.name), _kind_of(f.type)) for f in fields(cls)]


AnyBlock = TypeVar("AnyBlock", bound=Block)


def narrowed(array: Array) -> Array:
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
    facts, frames, wide = dict[str, Any](), Tables(), dict[str, Array]()
    for attribute, name, kind in block.stored_fields():
        value = getattr(block, attribute)
        if isinstance(value, PeriodTable):
            frames[name] = value.keys
            wide |= {f"{name}.{figure}": matrix for figure, matrix in value.figures.items()}
        elif isinstance(value, pl.DataFrame):
            frames[name] = value
        elif isinstance(value, np.ndarray | Block):
            wide[name] = np.frombuffer(encode(value), np.uint8) if isinstance(value, Block) else value
        elif kind == Tables:
            frames |= value
        elif kind == Facts:
            facts |= value
        elif value is not None or kind not in (PeriodTable, pl.DataFrame, np.ndarray):
            facts[name] = getattr(value, "key", value)
    tables = {name: bytes_of(table) for name, table in frames.items()}
    arrays = {name: narrowed(array) for name, array in wide.items()}
    sizes = {name: len(data) for name, data in tables.items()}
    types = {name: (wide[name].dtype.str, array.dtype.str, array.shape) for name, array in arrays.items()}
    header = msgspec.json.encode(_Header(block.KIND, facts, sizes, types))
    pieces = [_HEADER_LENGTH.pack(len(header)), header, *tables.values(), *(a.tobytes() for a in arrays.values())]
    return _PREFIX.pack(MAGIC, FORMAT_VERSION) + compressed(b"".join(pieces))


def decode(data: bytes, *kinds: type[AnyBlock]) -> AnyBlock:
    """The block, which must be of one of these kinds. A field that older bytes lack has its default."""
    body = checked_body(data)
    at = _HEADER_LENGTH.size + _HEADER_LENGTH.unpack_from(body)[0]
    header = msgspec.json.decode(body[_HEADER_LENGTH.size : at], type=_Header)
    tables, arrays = Tables(), dict[str, Array]()
    for name, length in header.tables.items():
        tables[name] = table_in(body[at : at + length])
        at += length
    for name, (wide, narrow, shape) in header.arrays.items():
        array = np.frombuffer(body, narrow, int(np.prod(shape)), at)
        arrays[name] = array.astype(wide).reshape(shape)
        at += array.nbytes
    for kind in kinds:
        if header.kind == kind.KIND:
            return _built(kind, header.facts, tables, arrays)
    raise StoredDataError(f"a block is of kind {header.kind!r}, which this release does not expect here. Upgrade mhhs.")


def checked_body(data: bytes) -> bytes:
    """A block's bytes after its prefix, decompressed. That tests their checksum."""
    _check_prefix(data, MAGIC, _PREFIX.size)
    try:
        return zstandard.decompress(data[_PREFIX.size :])
    except zstandard.ZstdError as error:
        raise DamagedDataError(f"a stored block is damaged: {error}") from error


class _Header(msgspec.Struct):
    kind: str
    facts: dict[str, Any]
    tables: dict[str, int]
    arrays: dict[str, tuple[str, str, tuple[int, ...]]]


def _built(block: type[AnyBlock], facts: dict[str, Any], tables: Tables, arrays: dict[str, Array]) -> AnyBlock:
    values: dict[str, Any] = {}
    for name, stored, kind in block.stored_fields():
        if kind == Tables:
            values[name] = tables  # what is left in it once the other fields have taken theirs
        elif kind == Facts:
            values[name] = facts
        elif kind is PeriodTable and stored in tables:
            figures = {path.partition(".")[2]: m for path, m in arrays.items() if path.partition(".")[0] == stored}
            values[name] = PeriodTable(tables.pop(stored), figures)
        elif kind is pl.DataFrame and stored in tables:
            values[name] = tables.pop(stored)
        elif stored in arrays and kind is not pl.DataFrame:
            values[name] = arrays[stored] if kind is np.ndarray else decode(arrays[stored].tobytes(), kind)
        elif stored in facts:
            fact = facts[stored]
            values[name] = (
                None if fact is None else kind.of(fact) if hasattr(kind, "key") else msgspec.convert(fact, kind)
            )
    return block(**values)


def to_parts(block: Block) -> list[bytes]:
    """The Kafka record values that carry a block. Send them in order, to one partition."""
    data, identity = encode(block), uuid.uuid4().bytes
    starts = range(0, len(data), PART_BYTES)
    return [
        _PART_PREFIX.pack(b"MHHP", FORMAT_VERSION, identity, index, len(starts)) + data[start : start + PART_BYTES]
        for index, start in enumerate(starts)
    ]


class Assembler(Generic[AnyBlock]):
    """Puts blocks together again from their parts, which several senders may have interleaved."""

    def __init__(self, *kinds: type[AnyBlock]) -> None:
        self._kinds = kinds
        self._waiting: dict[bytes, list[bytes]] = {}

    @property
    def idle(self) -> bool:
        """Whether no block is half read, so that reading could start again from here."""
        return not self._waiting

    def add(self, part: bytes) -> AnyBlock | None:
        """The block that this part completes. A block whose first part came before we started reading is dropped."""
        _check_prefix(part, b"MHHP", _PART_PREFIX.size)
        _, _, identity, index, count = _PART_PREFIX.unpack_from(part)
        if index == 0:
            self._waiting[identity] = []
        if identity not in self._waiting:
            return None
        self._waiting[identity].append(part[_PART_PREFIX.size :])
        return decode(b"".join(self._waiting.pop(identity)), *self._kinds) if index == count - 1 else None


def _check_prefix(data: bytes, magic: bytes, length: int) -> None:
    if len(data) < length or not data.startswith(magic):
        raise DamagedDataError("a stored block is damaged, or was not written by mhhs")
    version = data[len(magic)]
    if version > FORMAT_VERSION:
        raise StoredDataError(
            f"a stored block has format version {version}, and this release reads up to {FORMAT_VERSION}. Upgrade mhhs."
        )
