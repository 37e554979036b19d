"""Messages written by fastavro alone, as another program would write them."""

import io
import random
from datetime import UTC, date, datetime, timedelta
from typing import Any

import fastavro
import fastavro.schema

from mhhs.formats import catalogue

MPAN = "1200000010000"
NOON = datetime(2026, 1, 15, 12, tzinfo=UTC)
AVRO_TOPICS = [name for name, topic in catalogue.topics().items() if topic.schema]


def header(schema: dict[str, Any]) -> bytes:
    canonical = fastavro.schema.to_parsing_canonical_form(schema)
    return b"\xc3\x01" + bytes.fromhex(fastavro.schema.fingerprint(canonical, "CRC-64-AVRO"))


def body(schema: Any, record: Any) -> bytes:
    buffer = io.BytesIO()
    fastavro.schemaless_writer(buffer, schema, record)
    return buffer.getvalue()


def written(name: str, record: dict[str, Any]) -> bytes:
    schema = catalogue.avro_schema(name)
    return header(schema) + body(schema, record)


def long(number: int) -> bytes:
    return body("long", number)


def reading(wh: list[int], mpan: str = MPAN, **fields: Any) -> dict[str, Any]:
    heading = {"quantity": "AI", "sender": None, "sent_at": NOON, "event": "ActivePower", "dispute_id": None}
    return {"mpan": mpan, **heading, "spans": [{"first_end": NOON, "minutes": 30, "quality": "A", "wh": wh}], **fields}


def reading_with_array(array: bytes) -> bytes:
    """A reading whose one span has these bytes where its values belong."""
    return written("readings", reading([]))[:-2] + array + b"\x00"


def random_value(chance: random.Random, avro_type: Any) -> Any:
    match avro_type:
        case ["null", other]:
            return random_value(chance, other) if chance.random() < 0.6 else None
        case {"type": "record", "fields": fields}:
            return {field["name"]: random_value(chance, field["type"]) for field in fields}
        case {"type": "array", "items": items}:
            return [random_value(chance, items) for _ in range(chance.choice([0, 1, 1, 2, 5]))]
        case {"logicalType": "date"}:
            return date(2026, 1, 1) + timedelta(days=chance.randint(-30_000, 30_000))
        case {"logicalType": "timestamp-micros"}:
            return NOON + timedelta(microseconds=chance.randint(-(2**51), 2**51))
        case "int" | "long":
            bits = chance.choice([3, 7, 14, 21, 31] + ([40, 62, 63] if avro_type == "long" else []))
            return chance.choice([-(2**bits), 2**bits - 1, chance.randrange(-(2**bits), 2**bits)])
        case "string":
            return "Tŷ Gwyn ⚡" if chance.random() < 0.02 else chance.choice(["", "A", MPAN, "x" * 70])
        case "bytes":
            return chance.randbytes(chance.randrange(20))
    return chance.random() < 0.5


def damaged(chance: random.Random, value: bytes, keep: int = 0) -> bytes:
    """The value with a few bytes changed, added or lost, none of them among the first `keep`."""
    data = bytearray(value)
    for _ in range(chance.randint(1, 3)):
        at = chance.randint(keep, max(keep, len(data)))
        noise = chance.choice([chance.randbytes(1), b"\x00", b"\x01", b"\x02", b"\xff" * chance.randint(1, 11), b""])
        data[at : at + chance.choice([0, 1, 1, 1, 3, 1000])] = noise
    return bytes(data)
