"""Avro's schema resolution in columns, so that a sender on another version of a schema is read as fast as any."""

import pyarrow as pa

from mhhs.formats.avro.schemas import Type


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
