"""Kafka record values to batches, and back."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import repeat
from operator import itemgetter
from typing import NamedTuple, cast

import numpy as np
import polars as pl

from mhhs.formats import catalogue, validation
from mhhs.formats.avro import framing
from mhhs.formats.avro.reading import read_avro
from mhhs.formats.avro.registry import SchemaRegistry
from mhhs.formats.avro.writing import write_avro
from mhhs.formats.decoded import Decoded, merged
from mhhs.formats.dip.inbox import is_json, read_dip
from mhhs.formats.limits import MAX_MESSAGE_BYTES

__all__ = ["Decoded", "Encoded", "decode", "encode"]


class Encoded(NamedTuple):
    keys: list[bytes | None]
    values: list[bytes]


def decode(
    name: str, values: Sequence[bytes | None], *, registry: SchemaRegistry | None = None, require_reasons: bool = False
) -> Decoded:
    """The batch in a topic's values, which may be Avro in either framing, or DIP JSON.

    A message is used whole or not at all, and never affects another. Only a registry that does not answer raises an
    error, since the messages that wait on it are not at fault. `require_reasons` turns on ECS1015 and ECS1016.
    """
    if header := _common_header(values):
        decoded = read_avro(name, cast(Sequence[bytes], values), header, registry)
    elif _all_json(values):
        decoded = read_dip(name, cast(Sequence[bytes], values), require_reasons)
    else:
        decoded = _decode_mixed(name, values, registry, require_reasons)
    return decoded.validated(name) if name in validation.FIELDS else decoded


def encode(
    name: str, frame: pl.DataFrame, *, registry: SchemaRegistry | None = None, prefix: str = catalogue.DEFAULT_PREFIX
) -> Encoded:
    """A batch as Avro, in single-object framing, or in Confluent framing if there is a registry."""
    if name == "readings" and "format_codes" in frame.columns and frame["format_codes"].list.len().sum():
        schema, header = framing.coded_readings(), framing.SINGLE_OBJECT + framing.coded_readings().fingerprint
    else:
        schema, header = framing.own_schema(name), framing.own_header(name, registry, prefix)
    messages, values = write_avro(name, frame, schema, header)
    if not (fields := catalogue.topic(name).key):
        return Encoded([None] * len(values), values)
    key = pl.concat_str(pl.col(fields).cast(pl.String).fill_null(""), separator=catalogue.KEY_SEPARATOR)
    return Encoded(messages.select(key.cast(pl.Binary)).to_series().to_list(), values)


def _common_header(values: Sequence[bytes | None]) -> bytes | None:
    """The header, if every value is Avro of one schema and within the limit, as is nearly always so."""
    if not values or not all(values):
        return None
    present = cast(Sequence[bytes], values)
    header = framing.header_of(present[0])
    alike = header and all(map(bytes.startswith, present, repeat(header)))
    return header if alike and max(map(len, present)) <= MAX_MESSAGE_BYTES else None


def _all_json(values: Sequence[bytes | None]) -> bool:
    if not values or not all(values):
        return False
    present = cast(Sequence[bytes], values)
    begin_so = set(map(itemgetter(0), present)) <= set(b"[{") or all(map(is_json, present))
    return begin_so and max(map(len, present)) <= MAX_MESSAGE_BYTES


def _decode_mixed(
    name: str, values: Sequence[bytes | None], registry: SchemaRegistry | None, require_reasons: bool
) -> Decoded:
    by_header: dict[bytes | None, dict[int, bytes]] = defaultdict(dict)
    dead = []
    for index, value in enumerate(values):
        if not value:
            dead.append((index, "the message is empty"))
        elif len(value) > MAX_MESSAGE_BYTES and catalogue.topic(name).direction == "in":
            dead.append(
                (index, f"the message has {len(value):,} bytes, and {MAX_MESSAGE_BYTES:,} is the most. Split it")
            )
        elif (header := framing.header_of(value)) or is_json(value):
            by_header[header][index] = value
        else:
            dead.append((index, "the message is not DIP JSON, nor Avro with a single-object or Confluent header"))
    parts = []
    for header, group in by_header.items():
        bodies = list(group.values())
        part = read_avro(name, bodies, header, registry) if header else read_dip(name, bodies, require_reasons)
        parts.append(part.renumbered(np.array(list(group))))
    return merged(parts, catalogue.row_schema(name), dead)
