"""A consumer group's offsets, seen from outside the group."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from confluent_kafka import Consumer, KafkaException, TopicPartition

from mhhs.streaming.kafka.failures import ATTEMPT_S


class GroupOffsets:
    """Asks through a consumer that never joins. The admin client would crash the process when a coordinator moves.

    That is a known bug in librdkafka. With `settled`, a read waits for any transaction that is changing the offsets.
    """

    def __init__(self, config: dict[str, Any], group: str, *, settled: bool) -> None:
        isolation = "read_committed" if settled else "read_uncommitted"
        self._config = config | {"group.id": group, "enable.auto.commit": False, "isolation.level": isolation}
        self._lock = threading.Lock()
        self._consumer: Consumer | None = None

    def read(self, partitions: list[TopicPartition]) -> list[TopicPartition]:
        with self._connected() as consumer:
            return consumer.committed(partitions, ATTEMPT_S)

    def write(self, offsets: list[TopicPartition]) -> list[TopicPartition]:
        """For a group with no members."""
        self.read(offsets)  # a commit has no time limit of its own, so first see that the coordinator answers
        with self._connected() as consumer:
            return consumer.commit(offsets=offsets, asynchronous=False)

    @contextmanager
    def _connected(self) -> Iterator[Consumer]:
        with self._lock:
            try:
                if self._consumer is None:
                    self._consumer = Consumer(self._config)
                    self._consumer.list_topics(timeout=ATTEMPT_S)
                yield self._consumer
            except KafkaException:
                self._consumer = None
                raise
