"""The header before each Avro message, which says what schema wrote it.

Single-object framing is C3 01 and the schema's 8-byte fingerprint. Confluent framing is 00 and a 4-byte registry id.
"""

import json
import os
from functools import cache
from pathlib import Path

from mhhs.errors import InputError
from mhhs.formats import catalogue
from mhhs.formats.avro.registry import SchemaRegistry, subject_of
from mhhs.formats.avro.schemas import Schema
from mhhs.formats.limits import UnusableMessageError

SINGLE_OBJECT, CONFLUENT = b"\xc3\x01", b"\x00"
SCHEMAS_VARIABLE = "MHHS_SCHEMAS"
"""Names a folder of .avsc files: the versions that senders use and this release does not know."""


@cache
def own_schema(name: str) -> Schema:
    return Schema(catalogue.avro_schema(name))


@cache
def coded_readings() -> Schema:
    """A reading with the codes that its DIP message earned, which must outlive being published again as Avro."""
    reading = catalogue.avro_schema("readings")
    instant = {"type": "long", "logicalType": "timestamp-micros"}
    fields = [{"name": "period_end", "type": instant}, {"name": "code", "type": "string"}]
    codes = {"type": "array", "items": {"type": "record", "name": "FormatCode", "fields": fields}}
    return Schema(reading | {"fields": [*reading["fields"], {"name": "format_codes", "type": ["null", codes]}]})


def own_header(name: str, registry: SchemaRegistry | None = None, prefix: str = catalogue.DEFAULT_PREFIX) -> bytes:
    if registry is None:
        return SINGLE_OBJECT + own_schema(name).fingerprint
    return CONFLUENT + registry.register(subject_of(name, prefix), own_schema(name)).to_bytes(4)


def header_of(value: bytes) -> bytes | None:
    """None if the value is in neither framing."""
    length = 10 if value.startswith(SINGLE_OBJECT) else 5 if value.startswith(CONFLUENT) else None
    return value[:length] if length and len(value) >= length else None


def writer_schema(name: str, header: bytes, registry: SchemaRegistry | None) -> Schema:
    if header == own_header(name):
        return own_schema(name)
    if header.startswith(SINGLE_OBJECT):
        return _by_fingerprint(header.removeprefix(SINGLE_OBJECT))
    if registry is None:
        raise UnusableMessageError("it has Confluent framing, but no Schema Registry is configured")
    return registry.schema(int.from_bytes(header))


def _by_fingerprint(fingerprint: bytes) -> Schema:
    known = _known_schemas(os.environ.get(SCHEMAS_VARIABLE, ""))
    if fingerprint not in known:
        raise UnusableMessageError(
            f"no known schema has the fingerprint {fingerprint.hex()}. "
            f"Put the sender's .avsc file in the folder that {SCHEMAS_VARIABLE} names, and restart"
        )
    return known[fingerprint]


@cache
def _known_schemas(folder: str) -> dict[bytes, Schema]:
    if folder and not Path(folder).is_dir():
        raise InputError(f"{SCHEMAS_VARIABLE} names {folder}, which is not a folder.")
    supplied = [_from_file(path) for path in sorted(Path(folder).glob("*.avsc"))] if folder else []
    current = [own_schema(name) for name, topic in catalogue.topics().items() if topic.schema]
    released = map(Schema, catalogue.released_schemas())
    return {schema.fingerprint: schema for schema in (*supplied, *released, *current, coded_readings())}


def _from_file(path: Path) -> Schema:
    try:
        return Schema(json.loads(path.read_bytes()))
    except (OSError, ValueError, UnusableMessageError) as error:
        raise InputError(f"{path} is not a usable Avro schema: {error}") from error
