"""Fetching single records by their offsets."""

import threading
import time

from confluent_kafka import Consumer, Message

from mhhs.errors import ServiceError
from mhhs.streaming.kafka.failures import OUTAGE_S, kafka_errors
from mhhs.streaming.kafka.reader import failure_in, offset_of
from mhhs.streaming.kafka.topics import Place, Topics

_CONFIG = {
    "isolation.level": "read_committed",
    "enable.auto.commit": False,
    "auto.offset.reset": "error",
    "check.crcs": True,
    "queued.min.messages": 1,
    "max.partition.fetch.bytes": 2**15,
    # The next fetch waits for the one before it, which the client may have sent for the end of the log.
    "fetch.wait.max.ms": 1,
    "fetch.queue.backoff.ms": 1,
    "fetch.error.backoff.ms": 50,
}


class Picker:
    """Reads little more than it is asked for. It keeps the records that came with the last, as they are often next."""

    def __init__(self, cluster: Topics, place: Place) -> None:
        self._cluster = cluster
        self._place = place
        self._lock = threading.Lock()
        self._consumer: Consumer | None = None
        self._fetched: dict[int, Message] = {}

    @kafka_errors()
    def at(self, offset: int) -> Message | None:
        """None if compaction has removed it, which happens only when there is a later record."""
        with self._lock:
            if offset not in self._fetched:
                self._fetched = {offset_of(message): message for message in self._fetch(offset)}
            return self._fetched.get(offset)

    def _fetch(self, offset: int) -> list[Message]:
        if self._consumer is None:
            group = {"group.id": f"{self._cluster.settings.prefix}.reader"}
            self._consumer = Consumer(self._cluster.config() | _CONFIG | group)
        deadline = time.monotonic() + OUTAGE_S
        self._consumer.assign(self._cluster.to_kafka({self._place: offset}))
        try:
            while (first := self._consumer.poll(0.5)) is None:
                if time.monotonic() > deadline:
                    raise ServiceError(
                        f"Kafka at {self._cluster.settings.kafka} has sent nothing for {OUTAGE_S:.0f} s."
                    )
            messages = [first, *self._consumer.consume(1000, 0)]
        finally:
            self._consumer.unassign()
        for failed in filter(Message.error, messages):
            raise failure_in(failed)
        return messages
