"""One installation's topics on a Kafka cluster. They go by their names in the catalogue."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import Any

from confluent_kafka import (
    IsolationLevel,
    KafkaError,
    KafkaException,
    TopicCollection,
    TopicPartition,
)
from confluent_kafka.admin import AdminClient, OffsetSpec

from mhhs.errors import InputError, ServiceError
from mhhs.formats import catalogue
from mhhs.formats.avro.registry import SchemaRegistry
from mhhs.streaming.kafka.failures import ATTEMPT_S, kafka_errors, patiently
from mhhs.streaming.settings import Settings

Place = tuple[str, int]
"""A topic and one of its partitions."""

Offsets = dict[Place, int]
"""For each partition, the offset of the next record."""

REQUEST_SECONDS = 20.0

_CONNECT_ATTEMPTS = 6
_QUIET_AND_PROMPT = {"log_level": 0, "log.queue": True, "retry.backoff.ms": 10, "reconnect.backoff.max.ms": 1000}


class Topics:
    """A connection for asking where things stand. It may be shared between threads."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._names = {topic.kafka_name(settings.prefix): name for name, topic in catalogue.topics().items()}
        self._complaints: dict[int, str] = {}
        self.admin = self._new_admin()
        self._counts = self._connect()

    def config(self) -> dict[str, Any]:
        return self.settings.client_config() | _QUIET_AND_PROMPT

    @cached_property
    def registry(self) -> SchemaRegistry | None:
        """The schema registry, where messages use Confluent framing."""
        return SchemaRegistry(url, prefix=self.settings.prefix) if (url := self.settings.schema_registry) else None

    def topic(self, name: str) -> str:
        return catalogue.topic(name).kafka_name(self.settings.prefix)

    def name_of(self, topic: str | None) -> str:
        return self._names[str(topic)]

    @patiently
    def refresh(self) -> dict[str, int]:
        """Look again at which of our topics exist, and how many partitions each has."""
        with self.asking() as admin:
            admin.poll(0)
            self._counts = self._partition_counts(ATTEMPT_S)
        return self._counts

    @patiently
    def replicas(self) -> dict[str, int]:
        """How many copies each of our topics has."""
        with self.asking() as admin:
            found = admin.list_topics(timeout=ATTEMPT_S).topics
        return {
            name: min((len(each.replicas) for each in found[topic].partitions.values()), default=1)
            for topic, name in self._names.items()
            if topic in found
        }

    def has_topic(self, name: str) -> bool:
        return name in self._counts or name in self.refresh()

    def partitions(self, name: str) -> int:
        if not self.has_topic(name):
            raise InputError(
                f"Kafka at {self.settings.kafka} has no topic {self.topic(name)}. "
                "Run `mhhs topics create`, or check the prefix."
            )
        return self._counts[name]

    def places(self, *names: str) -> list[Place]:
        return [(name, partition) for name in names for partition in range(self.partitions(name))]

    @patiently
    def identity(self, name: str) -> str:
        """The topic's id, which differs for a topic of the same name that was made again or on another cluster."""
        with self.asking() as admin:
            (answer,) = admin.describe_topics(TopicCollection([self.topic(name)])).values()
            identity = answer.result(ATTEMPT_S).topic_id
        halves = (identity.get_most_significant_bits(), identity.get_least_significant_bits())
        return "".join(f"{half % 2**64:016x}" for half in halves)

    def starts(self, places: Iterable[Place]) -> Offsets:
        return self._offsets(places, OffsetSpec.earliest(), IsolationLevel.READ_UNCOMMITTED)

    def ends(self, places: Iterable[Place]) -> Offsets:
        """Past every record that Kafka has acknowledged, even one that waits behind an open transaction."""
        return self._offsets(places, OffsetSpec.latest(), IsolationLevel.READ_UNCOMMITTED)

    def stable_ends(self, places: Iterable[Place]) -> Offsets:
        """As far as a reader can get without waiting for a transaction."""
        return self._offsets(places, OffsetSpec.latest(), IsolationLevel.READ_COMMITTED)

    def first_since(self, places: list[Place], time_ms: int) -> Offsets:
        """The first record that Kafka stored at or after a time, or else the end."""
        ends = self.stable_ends(places)
        found = self._offsets(places, OffsetSpec.for_timestamp(time_ms), IsolationLevel.READ_COMMITTED)
        return ends | {place: offset for place, offset in found.items() if offset >= 0}

    @patiently
    def delete_before(self, offsets: Offsets) -> None:
        with self.asking() as admin:
            for answer in admin.delete_records(self.to_kafka(offsets)).values():
                answer.result(REQUEST_SECONDS)

    def to_kafka(self, offsets: Mapping[Place, int]) -> list[TopicPartition]:
        return [TopicPartition(self.topic(name), partition, offset) for (name, partition), offset in offsets.items()]

    def to_offsets(self, found: Iterable[TopicPartition]) -> Offsets:
        offsets = {}
        for each in found:
            if each.error:
                raise KafkaException(each.error)
            if each.offset >= 0:
                offsets[self.name_of(each.topic), each.partition] = each.offset
        return offsets

    @patiently
    def _offsets(self, places: Iterable[Place], which: OffsetSpec, isolation: IsolationLevel) -> Offsets:
        wanted = {TopicPartition(self.topic(name), partition): which for name, partition in places}
        with self.asking() as admin:
            answers = admin.list_offsets(wanted, isolation_level=isolation).items()
            return {(self.name_of(at.topic), at.partition): answer.result(ATTEMPT_S).offset for at, answer in answers}

    @kafka_errors()
    def _new_admin(self) -> AdminClient:
        return AdminClient(self.config() | {"error_cb": _noting_in(self._complaints)})

    @contextmanager
    def asking(self) -> Iterator[AdminClient]:
        """An admin client that has failed is replaced, as it clings to the leaders and coordinators that it knew."""
        admin = self.admin
        try:
            yield admin
        except (KafkaException, TimeoutError) as error:
            if self.admin is admin:
                self.admin = self._new_admin()
            if isinstance(error, TimeoutError):
                raise ServiceError(f"Kafka at {self.settings.kafka} does not answer.") from None
            raise

    def _partition_counts(self, timeout_s: float) -> dict[str, int]:
        found = self.admin.list_topics(timeout=timeout_s).topics
        return {name: len(found[topic].partitions) for topic, name in self._names.items() if topic in found}

    def _connect(self) -> dict[str, int]:
        """Gives a slow broker some seconds, and one that refuses us only two: its name may have other addresses."""
        for attempt in range(_CONNECT_ATTEMPTS):
            try:
                return self._partition_counts(timeout_s=1.0)
            except KafkaException:
                self.admin.poll(0)
                if attempt and KafkaError._ALL_BROKERS_DOWN in self._complaints:
                    break
        if refusal := self._complaints.get(KafkaError._AUTHENTICATION) or self._complaints.get(KafkaError._SSL):
            raise InputError(f"cannot log in to Kafka at {self.settings.kafka}. Check TLS and SASL: {refusal}")
        raise ServiceError(
            f"cannot reach Kafka at {self.settings.kafka}. "
            "Check the address and any TLS and SASL settings, or start a local stack with `mhhs up`."
        )


def reached(positions: Offsets, ends: Offsets) -> bool:
    return all(positions.get(place, 0) >= end for place, end in ends.items())


def _noting_in(complaints: dict[int, str]) -> Any:
    """Keeps the client's latest complaint of each kind, without a reference back to the client."""
    return lambda error: complaints.update({error.code(): " ".join(error.str().split())})
