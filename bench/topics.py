"""Publishing the load, and seeing how far a consumer group has read it."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, suppress
from functools import cached_property

from confluent_kafka import Consumer, KafkaException, Message, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic, OffsetSpec

from bench.harness import STAGING_MS, wait_until
from mhhs.formats.catalogue import topic
from mhhs.formats.history import Step
from mhhs.formats.messages import Encoded, encode
from mhhs.generator.portfolio import Portfolio
from mhhs.rules.days import SettlementDay
from tests.generator import steps

Offsets = dict[tuple[str, int], int]
Records = tuple[str, Encoded]
Form = Callable[[Iterable[Step]], Iterator[Records]]

_PRODUCER = {
    "partitioner": "murmur2_random",
    "compression.type": "lz4",
    "linger.ms": 100,
    "log_level": 2,
    "queue.buffering.max.messages": 500_000,
    "delivery.report.only.error": True,
    "batch.num.messages": 100_000,
}


def avro(batches: Iterable[Step]) -> Iterator[Records]:
    return ((step.name, encode(step.name, step.frame)) for step in batches)


def readings(portfolio: Portfolio, day: SettlementDay) -> Iterator[Step]:
    yield from steps.first_readings(portfolio, day)
    yield from steps.revisions(portfolio, day)


class Topics:
    """The topics of one prefix."""

    def __init__(self, broker: str, prefix: str) -> None:
        self.broker, self.prefix = broker, prefix
        self._admin = AdminClient({"bootstrap.servers": broker, "log_level": 2})
        transactions = {"transactional.id": f"{prefix}-load", "transaction.timeout.ms": STAGING_MS}
        self._producer = Producer({"bootstrap.servers": broker, **transactions, **_PRODUCER})
        self._producer.init_transactions()

    def name(self, batch_name: str) -> str:
        return topic(batch_name).kafka_name(self.prefix)

    def create(self, *names: str) -> None:
        """For a peer, with as many partitions as ours have."""
        wanted = [NewTopic(self.name(name), topic("readings").partitions) for name in names]
        for created in self._admin.create_topics(wanted).values():
            created.result()
        self.wait_for_leaders()

    def wait_for_leaders(self) -> None:
        def have_leaders() -> bool:
            with suppress(KafkaException, KeyError):
                return bool(self.ends(*self._names(".")))
            return False

        wait_until(have_leaders)

    def _names(self, *separators: str) -> list[str]:
        starts = tuple(self.prefix + separator for separator in separators)
        return [name for name in self._admin.list_topics().topics if name.startswith(starts)]

    def delete(self) -> None:
        for deleted in self._admin.delete_topics(self._names(".", "-")).values():
            deleted.result()

    def stage(self, records: Iterable[Records]) -> Offsets:
        """Write a backlog that no consumer can see until `release`, so that the clock never times the producer."""
        self._producer.begin_transaction()
        return self._produce(self._producer, records)

    def release(self) -> None:
        self._producer.commit_transaction()

    def write(self, records: Iterable[Records], compression: str = "lz4") -> Offsets:
        """Write with no transaction, for a contender that is not running."""
        settings = {"bootstrap.servers": self.broker, "enable.idempotence": True, "compression.type": compression}
        return self._produce(Producer(_PRODUCER | settings), records)

    def _produce(self, producer: Producer, records: Iterable[Records]) -> Offsets:
        """Returns where the partitions that were written to now end."""
        before = self.ends(*self._names("."))
        names = set()
        for batch_name, (keys, values) in records:
            names.add(name := self.name(batch_name))
            for key, value in zip(keys, values, strict=True):
                try:
                    producer.produce(name, value, key)
                except BufferError:
                    producer.flush()
                    producer.produce(name, value, key)
        producer.flush()
        return {place: end for place, end in self.ends(*names).items() if end > before[place]}

    def ends(self, *names: str) -> Offsets:
        described = self._admin.list_topics().topics
        wanted = {TopicPartition(name, n): OffsetSpec.latest() for name in names for n in described[name].partitions}
        found = self._admin.list_offsets(wanted) if wanted else {}
        return {(place.topic, place.partition): end.result().offset for place, end in found.items()}

    def has_read(self, ends: Offsets) -> bool:
        """Whether the peer's group, which is named for the prefix, has committed this far."""
        places = self._group_watcher.committed([TopicPartition(*place) for place in ends])
        return all(place.offset >= ends[place.topic, place.partition] for place in places)

    @cached_property
    def _group_watcher(self) -> Consumer:
        """The admin client can ask too, but crashes if the broker has yet to choose the group's coordinator."""
        settings = {"group.id": self.prefix, "enable.auto.commit": False, "isolation.level": "read_uncommitted"}
        return Consumer({"bootstrap.servers": self.broker, "log_level": 2, **settings})

    def consumer(self, name: str, **settings: object) -> Consumer:
        """Assigned all of a topic, from its start."""
        consumer = Consumer(
            {
                "bootstrap.servers": self.broker,
                "group.id": f"{self.prefix}-reader",
                "enable.auto.commit": False,
                "fetch.queue.backoff.ms": 10,
                **settings,
            }
        )
        consumer.assign([TopicPartition(name, partition, 0) for _, partition in self.ends(name)])
        return consumer

    def read_all(self, name: str) -> Iterator[list[Message]]:
        unfinished = len(self.ends(name))
        with closing(self.consumer(name, **{"enable.partition.eof": True})) as consumer:
            while unfinished:
                batch = consumer.consume(10_000, 0.1)
                records = [record for record in batch if not record.error()]
                unfinished -= len(batch) - len(records)
                yield records
