"""Sound Parquet that Polars cannot read, and would call damaged. Arrow reads it, into types that Polars has."""

from base64 import b64decode
from functools import lru_cache
from typing import TYPE_CHECKING

import polars as pl
import pyarrow as pa
import pyarrow.compute as pc

if TYPE_CHECKING:
    from pyarrow.parquet import FileMetaData

_MOST_DIGITS, _DECIMALS_KEPT = 38, 20
_NESTED = "#NESTED!"
"""Stands for a list or the like, which is unreadable whatever it holds."""

_USUAL_MEANINGS = ("None", "Null", "String", "Enum", "JSON", "UUID", "Int(", "Decimal(", "Date", "Time(", "Timestamp(")
"""How Parquet's logical types begin, when printed. Arrow's own name for both a null and an interval is UNKNOWN."""


def is_unusual(footer: "FileMetaData") -> bool:
    """This is decided beforehand, since Polars prints a trace when it meets some of these.

    Encodings are not looked at: asking Arrow for them ends the process if the footer is damaged.
    """
    schema = footer.schema.to_arrow_schema()
    return (
        len(set(schema.names)) < len(schema)
        or any(_is_nested(kind) or _is_too_wide(kind) for kind in schema.types)
        or not all(map(_is_known, zones_of(footer).values()))
        or not all(str(column.logical_type).startswith(_USUAL_MEANINGS) for column in footer.schema)
    )


def zones_of(footer: "FileMetaData") -> dict[str, str]:
    """By column, as the writer noted them. Arrow leaves them out for times that are stored as INT96."""
    noted = (footer.metadata or {}).get(b"ARROW:schema")
    schema = pa.ipc.read_schema(pa.py_buffer(b64decode(noted))) if noted else []
    return {column.name: column.type.tz for column in schema if pa.types.is_timestamp(column.type) and column.type.tz}


def usual_column(cells: pa.Array, zone: str | None) -> pl.Series:
    """Raises OverflowError for a number that is too large for any type."""
    cells.validate(full=True)  # Polars takes it on trust
    if _is_nested(kind := cells.type):
        cells = pc.if_else(cells.is_valid(), _NESTED, None)
    elif isinstance(kind, pa.BaseExtensionType):
        return usual_column(cells.storage, zone)
    elif pa.types.is_timestamp(kind) and zone:
        cells = cells.cast(pa.timestamp(kind.unit, zone if _is_known(zone) else "UTC"))  # The instants do not change.
    elif pa.types.is_decimal(kind):
        cells = _within_most_digits(cells)
    return pl.Series(cells)


def _is_nested(kind: pa.DataType) -> bool:
    return bool(pa.types.is_nested(kind.storage_type if isinstance(kind, pa.BaseExtensionType) else kind))


def _is_too_wide(kind: pa.DataType) -> bool:
    return bool(pa.types.is_decimal(kind) and kind.precision > _MOST_DIGITS)


@lru_cache
def _is_known(zone: str) -> bool:
    try:
        pl.Series([0], dtype=pl.Datetime("us", "UTC")).dt.convert_time_zone(zone)
    except pl.exceptions.ComputeError:
        return False
    return True


def _within_most_digits(numbers: pa.Array) -> pa.Array:
    """Cutting decimals off cannot change which watt-hour is nearest."""
    scale = numbers.type.scale
    if _is_too_wide(numbers.type) and scale > _DECIMALS_KEPT:
        numbers = numbers.cast(pa.decimal256(numbers.type.precision, scale := _DECIMALS_KEPT), safe=False)
    try:
        return numbers.cast(pa.decimal128(_MOST_DIGITS, scale))
    except pa.ArrowInvalid as error:
        raise OverflowError from error
