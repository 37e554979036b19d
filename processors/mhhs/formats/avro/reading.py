"""A batch of Avro messages that share a header, as a frame."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
import polars as pl
import pyarrow as pa

from mhhs.columns.arrays import Ints
from mhhs.formats import catalogue
from mhhs.formats.avro.column_reader import read_columns
from mhhs.formats.avro.framing import coded_readings, own_schema, writer_schema
from mhhs.formats.avro.registry import SchemaRegistry
from mhhs.formats.avro.resolution import in_columns, resolved
from mhhs.formats.avro.schemas import Schema
from mhhs.formats.avro.strict import read_one
from mhhs.formats.decoded import Decoded, merged
from mhhs.formats.limits import UnusableMessageError

_SLICE_MESSAGES = 6000
_SLICE_BYTES = (1 << 20, 16 << 20)
"""The least and most that is decoded at once. The most bounds the working memory."""


def read_avro(name: str, values: Sequence[bytes], header: bytes, registry: SchemaRegistry | None) -> Decoded:
    try:
        writer = writer_schema(name, header, registry)
    except UnusableMessageError as error:
        return merged([], catalogue.row_schema(name), [(index, str(error)) for index in range(len(values))])
    parts = [
        part.renumbered(np.arange(start, stop))
        for start, stop in _slices(values)
        for part in _read_slice(name, values[start:stop], len(header), writer)
    ]
    return merged(parts, catalogue.row_schema(name))


def _slices(values: Sequence[bytes]) -> Iterator[tuple[int, int]]:
    lengths = np.fromiter(map(len, values), np.int64, len(values))
    filled = np.cumsum(lengths) // np.clip(int(lengths.mean()) * _SLICE_MESSAGES, *_SLICE_BYTES)
    return pairwise([0, *(np.flatnonzero(np.diff(filled)) + 1).tolist(), len(values)])


def _read_slice(name: str, values: Sequence[bytes], header_length: int, writer: Schema) -> Iterator[Decoded]:
    reader = writer if writer is coded_readings() else own_schema(name)
    declined = np.arange(len(values))
    # A table comes as a few long messages, which gain nothing from being read side by side.
    if name not in catalogue.STANDING and (written := in_columns(reader.type, writer.type)):
        rows, sound = read_columns(values, header_length, written)
        declined = np.flatnonzero(~sound)
        rows = resolved(rows.filter(sound) if len(declined) else rows, reader.type, written)
        yield _decoded(name, rows, np.flatnonzero(sound), [])
    if not len(declined):
        return
    records, origins, dead = [], [], []
    for index in declined.tolist():
        try:
            records.append(read_one(values[index][header_length:], writer, reader))
            origins.append(index)
        except UnusableMessageError as error:
            dead.append((index, str(error)))
    yield _decoded(name, pa.array(records, reader.type.arrow), np.array(origins, np.int64), dead)


def _decoded(name: str, messages: pa.StructArray, origins: Ints, dead: list[tuple[int, str]]) -> Decoded:
    if name in catalogue.STANDING:
        rows = messages.field("rows")
        messages, origins = rows.flatten(), np.repeat(origins, rows.value_lengths())
    return Decoded(pl.DataFrame(pa.RecordBatch.from_struct_array(messages)), origins, dead)
