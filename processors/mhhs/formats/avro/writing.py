"""A frame as Avro messages that are small enough for Kafka."""

from itertools import pairwise

import numpy as np
import polars as pl
import pyarrow as pa

from mhhs.errors import InputError
from mhhs.formats import catalogue
from mhhs.formats.avro.column_writer import offsets_of, write_column
from mhhs.formats.avro.framing import own_schema
from mhhs.formats.avro.schemas import Schema, Type
from mhhs.formats.limits import MAX_DEAD_LETTER_BYTES, MAX_WRITTEN_BYTES

_SLICE_ROWS = 8192
_PIECE_BYTES = MAX_WRITTEN_BYTES * 9 // 10
_DIVISIBLE = {"rejections": "periods", "disconnections": "rows", "consumption_requests": "mpans"}
"""The list that can be shared among several messages when one would be too large."""


def write_avro(name: str, batch: pl.DataFrame, schema: Schema, header: bytes) -> tuple[pl.DataFrame, list[bytes]]:
    """A row for each message, and their bytes. There are more than the batch had if any had to be divided."""
    if missing := [column for column in catalogue.row_schema(name) if column not in batch.columns]:
        raise InputError(f"a batch of {name} lacks the columns {', '.join(missing)}.")
    if name in catalogue.STANDING:
        table = batch.select(rows=pl.struct(catalogue.row_schema(name).names()).implode())
        batch = _pieces(name, table, "rows") if len(batch) else table.clear()
    if name == "dead_letters":
        batch = _shortened(batch)
        return batch, _values(name, batch, schema.type, header)
    values = _values(name, batch, schema.type, header)
    if name in _DIVISIBLE and max(map(len, values), default=0) > MAX_WRITTEN_BYTES:
        batch = _divided(name, batch, [index for index, value in enumerate(values) if len(value) > MAX_WRITTEN_BYTES])
        values = _values(name, batch, schema.type, header)
    if (largest := max(map(len, values), default=0)) > MAX_WRITTEN_BYTES:
        raise InputError(
            f"a message of {name} takes {largest:,} bytes, and {MAX_WRITTEN_BYTES:,} is the most. Split it."
        )
    return batch, values


def _values(name: str, messages: pl.DataFrame, record: Type, header: bytes) -> list[bytes]:
    values: list[bytes] = []
    for rows in messages.select(field.name for field in record.fields).iter_slices(_SLICE_ROWS):
        # Gathering copies. A mere slice shares the list items of the whole frame, and all would be converted.
        column = _arrow(rows.to_struct().gather(np.arange(len(rows))), record, name)
        values += write_column(column, record, name, header).to_numpy(zero_copy_only=False).tolist()
    return values


def _arrow(column: pl.Series, expected: Type, name: str) -> pa.Array:
    """Arrow's cast refuses to lose anything: a fraction, or a number too large for its type."""
    try:
        return column.to_arrow(compat_level=pl.CompatLevel.oldest()).cast(expected.arrow)
    except pa.ArrowException as error:
        raise InputError(f"a batch of {name} does not fit its schema: {error}") from error


def _divided(name: str, messages: pl.DataFrame, too_large: list[int]) -> pl.DataFrame:
    frames, done = [], 0
    for index in too_large:
        message = messages[index]
        pieces = _pieces(name, message, _DIVISIBLE[name])
        if name == "disconnections":
            numbered = pieces.with_columns(part=pl.int_range(1, pl.len() + 1), parts=pl.len())
            pieces = numbered.cast(message.schema) if message["parts"].item() == 1 else message
        frames += [messages[done:index], pieces]
        done = index + 1
    return pl.concat([*frames, messages[done:]])


def _pieces(name: str, message: pl.DataFrame, column: str) -> pl.DataFrame:
    """Copies of one message that share out the items of its list."""
    item = next(field.type.inner for field in own_schema(name).type.fields if field.name == column)
    items = message[column].item()
    filled = offsets_of(write_column(_arrow(items, item, name), item, name))[1:] // _PIECE_BYTES
    bounds = [0, *(np.flatnonzero(np.diff(filled)) + 1).tolist(), len(items)]
    return pl.concat(message.with_columns(items[a:b].implode().alias(column)) for a, b in pairwise(bounds))


def _shortened(dead_letters: pl.DataFrame) -> pl.DataFrame:
    """A dead letter must always be writable, or one message would stop its partition."""
    value, cause = pl.col("value").cast(pl.Binary), pl.col("cause").str.head(2000)
    note = pl.format("{} (only the first {} of its {} bytes are kept)", cause, MAX_DEAD_LETTER_BYTES, value.bin.size())
    return dead_letters.with_columns(
        key=pl.col("key").cast(pl.Binary).bin.head(50_000),
        value=value.bin.head(MAX_DEAD_LETTER_BYTES),
        cause=pl.when(value.bin.size() > MAX_DEAD_LETTER_BYTES).then(note).otherwise(cause),
    )
