"""Avro's schema resolution, also in columns, so that a sender on another version of a schema is read as fast as any.

Avro goes by the underlying types. We also heed a logical type that changes what a value means: a timestamp is converted
to microseconds, and any other must be the one that we expect.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from mhhs.formats.avro.schemas import RecordField, Type

_PROMOTIONS = {("int", "long"), ("bytes", "string"), ("string", "bytes")}
_TIMESTAMPS = ("timestamp-millis", "timestamp-micros", "timestamp-nanos")
_FURTHEST_MS = 2**52
"""Far beyond any year that is accepted, and small enough to multiply by a thousand."""


def mismatch(reader: Type, writer: Type, place: str) -> str | None:
    """Why a value of the writer's type is not one of the reader's, whatever they may hold. Neither is a union."""
    same_kind = reader.kind == writer.kind or (writer.kind, reader.kind) in _PROMOTIONS
    same_meaning = writer.name in (reader.name, "") or (reader.name in _TIMESTAMPS and writer.name in _TIMESTAMPS)
    if not (same_kind and same_meaning):
        return f"{place} is {writer.name or writer.kind} where {reader.name or reader.kind} is expected"
    written = {field.name for field in writer.fields}
    for field in reader.fields:
        if field.name not in written and not field.has_default:
            return f"the field {field.name} is missing and has no default"
    return None


def incompatibilities(reader: Type, writer: Type, place: str = "the message") -> Iterator[str]:
    """Why a reader of one of our schemas could not read everything that the writer's schema allows."""
    if writer.kind == "union":
        for branch in writer.members:
            if not (writer.needs_value and branch.kind == "null"):
                yield from incompatibilities(reader, branch, place)
    elif reader.kind == "union":
        if writer.kind != "null":
            yield from incompatibilities(reader.inner, writer, place)
    elif reason := mismatch(reader, writer, place):
        yield reason
    elif reader.kind == "array":
        yield from incompatibilities(reader.inner, writer.inner, place)
    else:
        written = {field.name: field.type for field in writer.fields}
        for field in reader.fields:
            if field.name in written:
                yield from incompatibilities(field.type, written[field.name], f"the field {field.name}")


def in_columns(reader: Type, writer: Type) -> Type | None:
    """What the column reader is to take the writer's type for, if all that it then accepts can be `resolved`."""
    if reader is writer:
        return writer
    narrow = _narrowed(reader, writer)
    return narrow if narrow.is_columnar and not any(incompatibilities(reader, narrow)) else None


def resolved(column: pa.Array, reader: Type, writer: Type) -> pa.Array:
    """Values of the writer's type as the reader's, which must be compatible with it."""
    reader, writer = (kind.inner if kind.kind == "union" else kind for kind in (reader, writer))
    if reader == writer:
        return column
    nulls = column.is_null() if column.null_count else None
    if reader.kind == "array":
        return pa.LargeListArray.from_arrays(
            column.offsets, resolved(column.values, reader.inner, writer.inner), mask=nulls
        )
    if reader.name in _TIMESTAMPS:
        micros = in_microseconds(column.cast(pa.int64()).fill_null(0).to_numpy(), writer)
        return pa.array(micros, reader.arrow, mask=column.is_null().to_numpy(zero_copy_only=False))
    if reader.kind != "record":
        return column.cast(reader.arrow)
    written = {field.name: field.type for field in writer.fields}
    fields = [
        resolved(column.field(field.name), field.type, written[field.name])
        if field.name in written
        else pa.repeat(pa.scalar(field.default, field.type.arrow), len(column))
        for field in reader.fields
    ]
    return pa.StructArray.from_arrays(fields, fields=list(reader.arrow), mask=nulls)


def in_microseconds(numbers: Any, writer: Type) -> Any:
    """One number or an array of them. Any that is not a timestamp in another unit stays as it is."""
    if writer.name == "timestamp-millis":
        return np.clip(numbers, -_FURTHEST_MS, _FURTHEST_MS) * 1000
    return numbers // 1000 if writer.name == "timestamp-nanos" else numbers


def _narrowed(reader: Type, writer: Type) -> Type:
    """So that the column reader declines a null where we need a value, and bytes that may not be text."""
    optional = reader.kind == "union"
    reader = reader.inner if optional else reader
    if writer.kind == "union":
        branches = tuple(_narrowed(reader, branch) for branch in writer.members)
        return replace(writer, members=branches, needs_value=not optional)
    if reader.kind == writer.kind == "array":
        return replace(writer, members=(_narrowed(reader.inner, writer.inner),))
    if (reader.kind, writer.kind) == ("string", "bytes"):
        return replace(writer, kind="string")
    wanted = {field.name: field.type for field in reader.fields}

    def narrowed(field: RecordField) -> RecordField:
        return replace(field, type=_narrowed(wanted[field.name], field.type)) if field.name in wanted else field

    return replace(writer, fields=tuple(map(narrowed, writer.fields)))
