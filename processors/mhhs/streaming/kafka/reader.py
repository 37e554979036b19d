"""Reading committed records from known offsets, outside any group."""

import time
from collections.abc import Iterator
from typing import Self

from confluent_kafka import Consumer, KafkaError, Message

from mhhs.errors import MhhsError, ServiceError
from mhhs.streaming.kafka.failures import OUTAGE_S, explained, kafka_errors, records_damaged, records_deleted
from mhhs.streaming.kafka.topics import Offsets, Topics, reached

GLANCE_S = 0.02
"""A transaction marker moves the position without waking the reader, so a wait for an offset looks this often."""

_CONFIG = {
    "isolation.level": "read_committed",
    "enable.auto.commit": False,
    "auto.offset.reset": "error",
    "fetch.queue.backoff.ms": 10,
    "fetch.error.backoff.ms": 50,
    "queued.min.messages": 200_000,
    "max.partition.fetch.bytes": 4 * 2**20,
}
_WITH_OWN_CHECKSUMS = {"questions", "answers", "snapshots", "snapshot_pieces"}
"""Their readers get over damage, by refusing a question or taking an older snapshot. So they must be given it."""


class Reader:
    """Never skips: records that Kafka has deleted or damaged are an error."""

    @kafka_errors()
    def __init__(self, cluster: Topics, starts: Offsets, ahead_mb: int = 64) -> None:
        self._cluster = cluster
        self._starts = starts
        self._partitions = cluster.to_kafka(starts)
        own = {"group.id": f"{cluster.settings.prefix}.reader", "queued.max.messages.kbytes": ahead_mb << 10}
        own["check.crcs"] = any(name not in _WITH_OWN_CHECKSUMS for name, _ in starts)
        self._consumer = Consumer(cluster.config() | _CONFIG | own)
        self._consumer.assign(self._partitions)

    @property
    @kafka_errors()
    def positions(self) -> Offsets:
        """Where reading has got to. This passes transaction markers, which the offsets of records do not."""
        return self._starts | self._cluster.to_offsets(self._consumer.position(self._partitions))

    @kafka_errors()
    def take(self, limit: int, wait_s: float) -> list[Message]:
        """Whatever has been fetched, as soon as there is anything."""
        first = self._consumer.poll(wait_s)
        return [] if first is None else self._checked([first, *self._consumer.consume(max(limit - 1, 0), 0)])

    @kafka_errors()
    def fill(self, limit: int, wait_s: float) -> list[Message]:
        """As many records as the limit, or those that come in the time."""
        return self._checked(self._consumer.consume(limit, wait_s))

    def read_to(self, ends: Offsets, limit: int = 10_000) -> Iterator[list[Message]]:
        """Batches until these offsets are reached. The last may go beyond them."""
        deadline = time.monotonic() + OUTAGE_S
        while not reached(self.positions, ends):
            if messages := self.take(limit, GLANCE_S):
                yield messages
                deadline = time.monotonic() + OUTAGE_S
            elif time.monotonic() > deadline:
                raise ServiceError(f"Kafka at {self._cluster.settings.kafka} has sent nothing for {OUTAGE_S:.0f} s.")

    def close(self) -> None:
        self._consumer.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _checked(self, messages: list[Message]) -> list[Message]:
        for failed in filter(Message.error, messages):
            raise self._failure(failed)
        return messages

    def _failure(self, failed: Message) -> MhhsError:
        if (error := failed.error()) is None or error.code() != KafkaError._AUTO_OFFSET_RESET:
            return failure_in(failed)
        place = self._cluster.name_of(failed.topic()), failed.partition() or 0
        return records_deleted(str(failed.topic()), place[1], self.positions[place])


def read_between(
    cluster: Topics, starts: Offsets, ends: Offsets, limit: int = 10_000, ahead_mb: int = 64
) -> Iterator[list[Message]]:
    """Batches of exactly the committed records from `starts` up to `ends`."""
    ends = {place: end for place, end in ends.items() if end > starts[place]}
    if not ends:
        return
    bounds = {(cluster.topic(name), partition): end for (name, partition), end in ends.items()}
    with Reader(cluster, {place: starts[place] for place in ends}, ahead_mb) as reader:
        for messages in reader.read_to(ends, limit):
            if within := [each for each in messages if offset_of(each) < bounds[_origin(each)]]:
                yield within


def failure_in(failed: Message) -> MhhsError:
    """For a message that is an error."""
    error = failed.error()
    assert error is not None
    if error.code() == KafkaError._BAD_MSG:
        return records_damaged(*_origin(failed), offset_of(failed))
    return explained(error)


def offset_of(message: Message) -> int:
    return message.offset() or 0


def headers_of(message: Message) -> dict[str, bytes]:
    pairs = dict(message.headers() or ()).items()
    return {name: value.encode() if isinstance(value, str) else value for name, value in pairs if value is not None}


def header_of(message: Message, name: str) -> bytes | None:
    return headers_of(message).get(name)


def _origin(message: Message) -> tuple[str, int]:
    return str(message.topic()), message.partition() or 0
