"""The contract as data: the topics, tables and reports in topics/catalogue.toml, and their schemas in avro_schemas/."""

import json
from collections.abc import Mapping
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import polars as pl

from mhhs.errors import InputError
from mhhs.formats.declarations import DEFAULT_PREFIX as DEFAULT_PREFIX
from mhhs.formats.declarations import Catalogue
from mhhs.formats.declarations import Topic as Topic
from mhhs.formats.fields import INSTANT

KEY_SEPARATOR = "/"

_PACKAGE = Path(__file__).resolve().parents[1]
_CONTRACT = _PACKAGE / "_contract" if (_PACKAGE / "_contract").is_dir() else _PACKAGE.parents[1]
_COLUMN_TYPES: dict[str, pl.DataType] = {
    "boolean": pl.Boolean(),
    "bytes": pl.Binary(),
    "date": pl.Date(),
    "int": pl.Int32(),
    "long": pl.Int64(),
    "string": pl.String(),
    "timestamp-micros": INSTANT,
}
_CATALOGUE = Catalogue.of((_CONTRACT / "topics" / "catalogue.toml").read_bytes())
_TOPICS = _CATALOGUE.topics

DEFAULT_PARTITIONS = _CATALOGUE.default_partitions
STANDING = tuple(name for name, entry in _TOPICS.items() if entry.group == "standing")
"""The tables whose messages are `{rows: [...]}`, and whose batches are those rows."""
RUN_REPORTS = tuple(name for name, entry in _TOPICS.items() if entry.group == "run_report")
"""What a run publishes ahead of its manifest."""
ALLOCATION_REPORTS = ("corrected_volumes", "allocated_volumes", "deemed_take", "group_correction")
"""Those of a run's reports that release 0.1 did not publish."""
INPUT_COLUMNS = {name: it.columns for name, it in _TOPICS.items() if it.direction == "in"} | _CATALOGUE.lone_files
"""Of each input, be it a topic or a file that a command is given by name."""
OUTPUT_FILES, FIGURES = _CATALOGUE.files, _CATALOGUE.figures


def has_allocation(manifest: Mapping[str, Any]) -> bool:
    """Whether a run published the `ALLOCATION_REPORTS`, even with no rows."""
    return any(report["name"] in ALLOCATION_REPORTS for report in manifest["reports"])


def topics() -> dict[str, Topic]:
    """Every topic, by the name of its batches."""
    return dict(_TOPICS)


def topic(name: str) -> Topic:
    """The topic of a batch name, which may be spelt with hyphens."""
    try:
        return _TOPICS[name.replace("-", "_")]
    except KeyError:
        known = ", ".join(known.replace("_", "-") for known in _TOPICS)
        raise InputError(f'there is no topic "{name}". The topics are: {known}.') from None


@cache
def avro_schema(name: str) -> dict[str, Any]:
    """The schema of a topic's messages, as written in its file. Do not change it."""
    file = topic(name).schema
    if file is None:
        raise InputError(f'the topic "{name}" does not hold Avro messages.')
    schema: dict[str, Any] = json.loads((_CONTRACT / "avro_schemas" / f"{file}.avsc").read_bytes())
    return schema


def released_schemas() -> list[dict[str, Any]]:
    """Every version of every schema that has been released, since topics still hold messages written with them."""
    return [json.loads(line) for line in (_CONTRACT / "avro_schemas" / "released.jsonl").read_bytes().splitlines()]


@cache
def frame_schema(name: str) -> pl.Schema:
    """The columns of a frame that has a row for each message. Do not change it."""
    return _columns(avro_schema(name))


@cache
def row_schema(name: str) -> pl.Schema:
    """The columns of a batch: the rows of a standing table, or else the messages."""
    record = avro_schema(name)
    if name in STANDING:
        record = next(field["type"]["items"] for field in record["fields"] if field["name"] == "rows")
    return _columns(record)


def column_type(avro_type: Any) -> pl.DataType:
    """How a frame holds values of an Avro type. Our only unions are of null and one other type."""
    match avro_type:
        case ["null", other]:
            return column_type(other)
        case {"type": "array", "items": items}:
            return pl.List(column_type(items))
        case {"type": "record"}:
            return pl.Struct(_columns(avro_type))
        case {"logicalType": logical}:
            return _COLUMN_TYPES[logical]
    return _COLUMN_TYPES[avro_type]


class _Columns(pl.Schema):
    """Polars is slow to make an empty frame of nested columns, so it is made once."""

    @cached_property
    def _empty(self) -> pl.DataFrame:
        return pl.DataFrame(schema=self)

    def to_frame(self, *, eager: bool = True) -> Any:
        return self._empty.clone() if eager else self._empty.lazy()


def _columns(record: dict[str, Any]) -> pl.Schema:
    return _Columns({field["name"]: column_type(field["type"]) for field in record["fields"]})
