"""Writes columns as Avro. Each function turns a column into a column of the bytes of its values."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mhhs.columns.arrays import Ints
from mhhs.errors import InputError
from mhhs.formats.avro.schemas import Type


def write_column(column: pa.Array, expected: Type, place: str, header: bytes = b"") -> pa.LargeBinaryArray:
    if expected.kind == "union":
        return _optional(column, expected.inner, place)
    if column.null_count:
        raise InputError(f"{place} is null, but its schema needs a value.")
    match expected.kind:
        case "record":
            fields = (write_column(column.field(f.name), f.type, f"{place}.{f.name}") for f in expected.fields)
            return _joined(header, *fields)
        case "array":
            return _array(column, expected.inner, place)
        case "string" | "bytes":
            content = column.cast(pa.large_binary())
            return _joined(_numbers(pc.binary_length(content).to_numpy()), content)
        case "boolean":
            return pc.if_else(column, _constant(b"\x01"), _constant(b"\x00"))
    whole_numbers = column.view(pa.int32() if expected.kind == "int" else pa.int64())
    return _numbers(whole_numbers.to_numpy().astype(np.int64, copy=False))


def offsets_of(encoded: pa.LargeBinaryArray) -> Ints:
    """Where each value starts in the column's bytes, and where the last one ends."""
    return np.frombuffer(encoded.buffers()[1], np.int64, len(encoded) + 1, encoded.offset * 8)


def _constant(value: bytes) -> pa.Scalar:
    return pa.scalar(value, pa.large_binary())


def _cut(content: pa.Buffer, offsets: Ints) -> pa.LargeBinaryArray:
    return pa.Array.from_buffers(pa.large_binary(), len(offsets) - 1, [None, pa.py_buffer(offsets), content])


def _joined(*parts: pa.LargeBinaryArray | bytes) -> pa.LargeBinaryArray:
    columns = [_constant(part) if isinstance(part, bytes) else part for part in parts]
    return pc.binary_join_element_wise(*columns, _constant(b""))


def _numbers(numbers: Ints) -> pa.LargeBinaryArray:
    """Zigzag, then seven bits to a byte, lowest first, with the top bit set on all but the last."""
    zigzag = ((numbers << 1) ^ (numbers >> 63)).view(np.uint64)
    highest = int(zigzag.max(initial=1))
    rest = zigzag.astype(np.min_scalar_type(highest))
    longest = -(-highest.bit_length() // 7)
    places = np.empty((len(numbers), longest), np.uint8)
    used = np.ones((len(numbers), longest), np.bool_)
    widths = np.ones(len(numbers), np.uint8)
    for place in range(longest - 1):
        low, rest = rest.astype(np.uint8) & 0x7F, rest >> 7
        used[:, place + 1] = more = rest > 0
        places[:, place] = low | more * np.uint8(0x80)
        widths += more
    places[:, -1] = rest
    offsets = np.zeros(len(numbers) + 1, np.int64)
    np.cumsum(widths, dtype=np.int64, out=offsets[1:])
    return _cut(pa.py_buffer(np.compress(used.ravel(), places.ravel())), offsets)


def _optional(column: pa.Array, inner: Type, place: str) -> pa.LargeBinaryArray:
    if inner.kind == "string":  # nearly all are codes, so each different one is written once
        coded = pc.dictionary_encode(column)
        present = _joined(b"\x02", write_column(coded.dictionary, inner, place))
        with_null = pa.concat_arrays([present, pa.array([b"\x00"], pa.large_binary())])
        return with_null.take(coded.indices.fill_null(len(present)))
    present = _joined(b"\x02", write_column(column.drop_null(), inner, place))
    if not column.null_count:
        return present
    valid = column.is_valid().to_numpy(zero_copy_only=False)
    return pc.fill_null(present.take(pa.array(np.cumsum(valid) - 1, mask=~valid)), _constant(b"\x00"))


def _array(column: pa.Array, item: Type, place: str) -> pa.LargeBinaryArray:
    """One block and the zero that ends it. An empty array is its count alone."""
    items = write_column(column.flatten(), item, place)
    bounds = column.offsets.to_numpy()
    counts = np.diff(bounds)
    blocks = _cut(items.buffers()[2], offsets_of(items)[bounds - bounds[0]])
    return _joined(_numbers(counts), blocks, pc.if_else(pa.array(counts > 0), _constant(b"\x00"), _constant(b"")))
