"""Between Kafka's records and the batches that the processors work on."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from operator import itemgetter

import numpy as np
import polars as pl
from confluent_kafka import Message

from mhhs.blocks import Output
from mhhs.columns.arrays import Ints
from mhhs.errors import InputError
from mhhs.formats import messages as codec
from mhhs.formats.catalogue import frame_schema
from mhhs.protocol.ledger_topic import Routed
from mhhs.rules.days import moment
from mhhs.streaming.kafka.cluster import Cluster
from mhhs.streaming.kafka.writer import RecordBatch

_MICROSECONDS_IN_MS = 1000


@dataclass(frozen=True)
class InputBatch:
    """Input records of one topic: the rows of those that can be used, and dead letters for the rest."""

    frame: pl.DataFrame
    origins: Ints
    """For each row, the index of the record that it came from."""
    received_at: Ints
    dead_letters: pl.DataFrame


def input_batch(cluster: Cluster, name: str, messages: Sequence[Message]) -> InputBatch:
    values = list(map(Message.value, messages))
    decoded = codec.decode(name, values, registry=cluster.registry, require_reasons=cluster.settings.require_reasons)
    stamps_ms = np.fromiter(map(itemgetter(1), map(Message.timestamp, messages)), np.int64, len(messages))
    letters = dead_letters(messages, decoded.dead)
    return InputBatch(decoded.frame, decoded.origins, stamps_ms[decoded.origins] * _MICROSECONDS_IN_MS, letters)


def dead_letters(messages: Sequence[Message], causes: Iterable[tuple[int, str]]) -> pl.DataFrame:
    """A letter for the record at each index."""
    return pl.DataFrame([_dead_letter(messages[index], cause) for index, cause in causes], frame_schema("dead_letters"))


def output_frame(cluster: Cluster, name: str, messages: Sequence[Message]) -> pl.DataFrame:
    """The batch in records that the workers wrote, all of which must be readable."""
    decoded = codec.decode(name, list(map(Message.value, messages)), registry=cluster.registry)
    for index, cause in decoded.dead:
        at = messages[index]
        raise InputError(f"{at.topic()}, partition {at.partition()}, offset {at.offset()} cannot be read: {cause}")
    return decoded.frame


def by_topic(cluster: Cluster, messages: Iterable[Message], order: Sequence[str]) -> list[tuple[str, list[Message]]]:
    found: dict[str | None, list[Message]] = {cluster.topic(name): [] for name in order}
    for message in messages:
        found[message.topic()].append(message)
    return [(name, batch) for name, batch in zip(order, found.values(), strict=True) if batch]


def records_of(cluster: Cluster, outputs: Iterable[Output]) -> Iterator[RecordBatch]:
    for name, frame in outputs:
        if frame.height:
            encoded = codec.encode(name, frame, registry=cluster.registry, prefix=cluster.settings.prefix)
            yield RecordBatch(name, encoded.keys, encoded.values)


def ledger_records(routed: Iterable[Routed], partitions: int) -> Iterator[RecordBatch]:
    """The key is the number of partitions that the sender shared MPANs among, for the ledger to check."""
    for partition, block in routed:
        yield RecordBatch.of_block("ledger", partition, str(partitions), block)


def _dead_letter(message: Message, cause: str) -> dict[str, object]:
    return {
        "topic": message.topic(),
        "partition": message.partition(),
        "offset": message.offset(),
        "received_at": moment(message.timestamp()[1] * _MICROSECONDS_IN_MS),
        "key": message.key(),
        "value": message.value(),
        "cause": cause,
    }
