"""Writing records."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

from confluent_kafka import KafkaError, Producer

from mhhs.blocks import Block, to_parts
from mhhs.errors import ServiceError
from mhhs.streaming.kafka.failures import OUTAGE_S, explained, kafka_errors
from mhhs.streaming.kafka.topics import REQUEST_SECONDS, Topics

BY_KEY = -1

_CONFIG = {
    "enable.idempotence": True,
    "partitioner": "murmur2_random",
    "linger.ms": 20,
    "batch.num.messages": 100_000,
    "message.max.bytes": 4_000_000,
    "batch.size": 1_000_000,
    "message.timeout.ms": int(OUTAGE_S * 1000),
    "queue.buffering.max.messages": 200_000,
    "queue.buffering.max.kbytes": 65_536,
    "delivery.report.only.error": True,
}


@dataclass(frozen=True)
class RecordBatch:
    """Records for one topic, in order."""

    name: str
    keys: Sequence[bytes | None]
    values: Sequence[bytes | None]
    partition: int = BY_KEY
    headers: Mapping[str, bytes] = field(default_factory=dict)

    @classmethod
    def of_block(cls, name: str, partition: int, key: str, block: Block) -> Self:
        parts = to_parts(block)
        return cls(name, [key.encode()] * len(parts), parts, partition)

    @property
    def size_bytes(self) -> int:
        return sum(map(len, filter(None, self.values)))


class Writer:
    """A producer that waits when its queue is full, and whose `flush` fails unless every record was stored."""

    @kafka_errors()
    def __init__(self, cluster: Topics, config: Mapping[str, Any] | None = None) -> None:
        failures: list[KafkaError] = []
        reporting = {"on_delivery": lambda error, _: failures.append(error)}
        self._cluster = cluster
        self._failures = failures
        self.producer = Producer(cluster.config() | _CONFIG | reporting | dict(config or {}))
        # Without a connection and the topics' leaders, the client's first request waits for one of its slow timers.
        self.producer.list_topics(timeout=REQUEST_SECONDS)

    @kafka_errors()
    def write(self, records: RecordBatch) -> None:
        topic, produce = self._cluster.topic(records.name), self.producer.produce
        options: dict[str, Any] = {"headers": dict(records.headers)} if records.headers else {}
        for key, value in zip(records.keys, records.values, strict=True):
            while True:
                try:
                    produce(topic, value, key, records.partition, **options)
                    break
                except BufferError:
                    self.producer.poll(0.01)
                    self._raise_any_failure()

    @kafka_errors()
    def flush(self) -> None:
        unsent = self.producer.flush(OUTAGE_S + REQUEST_SECONDS)
        self._raise_any_failure()
        if unsent:
            raise ServiceError(f"Kafka did not acknowledge {unsent:,} records in time.")

    def send(self, batches: Iterable[RecordBatch]) -> None:
        """Write, and return when Kafka has it all."""
        for records in batches:
            self.write(records)
        self.flush()

    def _raise_any_failure(self) -> None:
        if self._failures:
            first = self._failures[0]
            self._failures.clear()
            raise explained(first)
