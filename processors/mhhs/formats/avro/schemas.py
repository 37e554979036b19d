"""Avro schemas as trees of types."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import fastavro.schema
import pyarrow as pa

from mhhs.formats.limits import MAX_NESTING, MAX_SCHEMA_TYPES, UnusableMessageError

_PRIMITIVES = {"null", "boolean", "int", "long", "float", "double", "bytes", "string"}
_ARROW_TYPES = {
    ("boolean", ""): pa.bool_(),
    ("bytes", ""): pa.large_binary(),
    ("int", "date"): pa.date32(),
    ("int", ""): pa.int32(),
    ("long", ""): pa.int64(),
    ("string", ""): pa.large_string(),
    ("long", "timestamp-micros"): pa.timestamp("us", "UTC"),
    ("long", "timestamp-millis"): pa.timestamp("ms", "UTC"),
    ("long", "timestamp-nanos"): pa.timestamp("ns", "UTC"),
}
_MEANINGS = {
    "bytes": ("decimal", "big-decimal"),
    "int": ("date", "time-millis"),
    "long": (
        "time-micros",
        *(f"{zone}timestamp-{unit}s" for zone in ("", "local-") for unit in ("milli", "micro", "nano")),
    ),
}
"""The logical types that change what a value means. Avro has a reader ignore any other, and a uuid is its text."""


@dataclass(frozen=True)
class RecordField:
    name: str
    type: "Type"
    has_default: bool
    default: Any


@dataclass(frozen=True)
class Type:
    kind: str
    """A primitive's name, or record, array, map, union, enum or fixed."""
    name: str = ""
    """A record's name without its namespace, or a primitive's logical type."""
    fields: tuple[RecordField, ...] = ()
    members: tuple["Type", ...] = ()
    """A union's branches, or the one type that an array or map holds."""
    size: int = 0
    """A fixed's bytes, or an enum's symbols."""
    needs_value: bool = False
    """Of a sender's union with null, where our schema allows none."""

    @property
    def inner(self) -> "Type":
        """What an array holds, or the branch of an optional type that is not null."""
        return self.members[self.members[0].kind == "null" and len(self.members) > 1]

    @cached_property
    def is_columnar(self) -> bool:
        """Whether it is made only of the kinds of type that our own schemas use."""
        if self.kind == "record":
            return bool(self.fields) and all(field.type.is_columnar for field in self.fields)
        if self.kind == "union":
            return len(self.members) == 2 and Type("null") in self.members and self.inner.is_columnar
        if self.kind == "array":
            return self.inner.is_columnar
        return (self.kind, self.name) in _ARROW_TYPES

    @cached_property
    def arrow(self) -> pa.DataType:
        """How a column holds it, if it is columnar."""
        if self.kind == "record":
            return pa.struct([(field.name, field.type.arrow) for field in self.fields])
        if self.kind == "array":
            return pa.large_list(self.inner.arrow)
        return self.inner.arrow if self.kind == "union" else _ARROW_TYPES[self.kind, self.name]


class Schema:
    """One version of a message's schema, ours or a sender's."""

    def __init__(self, definition: Any) -> None:
        try:
            named: dict[str, Any] = {}
            parsed = fastavro.parse_schema(definition, named)
            canonical = fastavro.schema.to_parsing_canonical_form(definition)
        except Exception as error:  # fastavro has no one class of error for a malformed schema.
            raise UnusableMessageError(f"its schema is not valid Avro: {error!r:.200}") from error
        self.definition = definition
        self.type = _tree(parsed, named, 0, itertools.count())
        self.fingerprint = bytes.fromhex(fastavro.schema.fingerprint(canonical, "CRC-64-AVRO"))


def _tree(node: Any, named: dict[str, Any], depth: int, counter: Iterator[int]) -> Type:
    if depth > MAX_NESTING or next(counter) > MAX_SCHEMA_TYPES:
        raise UnusableMessageError(f"its schema has over {MAX_NESTING} levels or {MAX_SCHEMA_TYPES:,} types")

    def child(inner: Any) -> Type:
        return _tree(inner, named, depth + 1, counter)

    match node:
        case str():
            return Type(node) if node in _PRIMITIVES else child(named[node])
        case list():
            return Type("union", members=tuple(map(child, node)))
        case {"type": "record" | "error", "name": name, "fields": fields}:
            members = tuple(RecordField(f["name"], child(f["type"]), "default" in f, f.get("default")) for f in fields)
            return Type("record", name.rpartition(".")[2], members)
        case {"type": "array", "items": inner} | {"type": "map", "values": inner}:
            return Type(node["type"], members=(child(inner),))
        case {"type": "enum", "symbols": symbols}:
            return Type("enum", size=len(symbols))
        case {"type": "fixed", "size": int(size)} if size >= 0:
            return Type("fixed", size=size)
        case {"type": str(kind)} if kind in _PRIMITIVES:
            return Type(kind, node["logicalType"] if node.get("logicalType") in _MEANINGS.get(kind, ()) else "")
    raise UnusableMessageError(f"its schema holds a type that is not valid Avro: {node!r:.100}")
