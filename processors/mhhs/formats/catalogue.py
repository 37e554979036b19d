"""The contract as data: the topics in topics/catalogue.toml, and their schemas in avro_schemas/."""

import json
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
import polars as pl

from mhhs.errors import InputError

DEFAULT_PREFIX = "mhhs"
KEY_SEPARATOR = "/"

_UNIT_MS = {"hour": 3_600_000, "day": 86_400_000}
_PACKAGE = Path(__file__).resolve().parents[1]
_CONTRACT = _PACKAGE / "_contract" if (_PACKAGE / "_contract").is_dir() else _PACKAGE.parents[1]
_COLUMN_TYPES: dict[str, pl.DataType] = {
    "boolean": pl.Boolean(),
    "bytes": pl.Binary(),
    "date": pl.Date(),
    "int": pl.Int32(),
    "long": pl.Int64(),
    "string": pl.String(),
    "timestamp-micros": pl.Datetime("us", "UTC"),
}


class Topic(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """One entry of the catalogue, whose heading explains the fields."""

    direction: Literal["in", "out", "internal"]
    key: tuple[str, ...]
    partitions: int | Literal["scaled"]
    retention: Annotated[str, msgspec.Meta(pattern=r"^(forever|\d+ (hour|day)s?)$")]
    compacted: bool
    description: str
    schema: str | None = None
    group: Literal["standing", "run_report"] | None = None
    config: dict[str, str] = {}
    name: str = ""

    def kafka_name(self, prefix: str = DEFAULT_PREFIX) -> str:
        return f"{prefix}.{self.name.replace('_', '-')}"

    def partition_count(self, scaled: int) -> int:
        return scaled if self.partitions == "scaled" else self.partitions

    def kafka_config(self) -> dict[str, str]:
        """The broker stamps each record, so a sender's clock can neither reorder history nor have it deleted early."""
        number, _, unit = self.retention.partition(" ")
        return {
            "cleanup.policy": "compact" if self.compacted else "delete",
            "retention.ms": str(int(number) * _UNIT_MS[unit.removesuffix("s")] if unit else -1),
            "retention.bytes": "-1",
            "message.timestamp.type": "LogAppendTime",
            **self.config,
        }


class _Catalogue(msgspec.Struct, forbid_unknown_fields=True):
    version: Literal[1]
    default_partitions: int
    topics: dict[str, Topic]


_CATALOGUE = msgspec.toml.decode((_CONTRACT / "topics" / "catalogue.toml").read_bytes(), type=_Catalogue)
_TOPICS = {name: msgspec.structs.replace(entry, name=name) for name, entry in _CATALOGUE.topics.items()}

DEFAULT_PARTITIONS = _CATALOGUE.default_partitions
STANDING = tuple(name for name, entry in _TOPICS.items() if entry.group == "standing")
"""The tables whose messages are `{rows: [...]}`, and whose batches are those rows."""
RUN_REPORTS = tuple(name for name, entry in _TOPICS.items() if entry.group == "run_report")
"""What a run publishes ahead of its manifest."""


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


def frame_schema(name: str) -> pl.Schema:
    """The columns of a frame that has a row for each message."""
    return _columns(avro_schema(name))


def row_schema(name: str) -> pl.Schema:
    """The columns of a batch: the rows of a standing table, or else the messages."""
    schema = avro_schema(name)
    return _columns(schema["fields"][0]["type"]["items"] if name in STANDING else schema)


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


def _columns(record: dict[str, Any]) -> pl.Schema:
    return pl.Schema({field["name"]: column_type(field["type"]) for field in record["fields"]})
