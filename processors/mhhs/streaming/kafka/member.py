"""A worker's membership of a consumer group, which gives it one assignment of partitions after another."""

import logging
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Generic, TypeVar

from confluent_kafka import Consumer, KafkaException, TopicPartition

from mhhs.errors import ServiceError
from mhhs.monitoring.monitor import Monitor
from mhhs.streaming.kafka.assignment import TRANSACTION_SECONDS, Assignment
from mhhs.streaming.kafka.cluster import Cluster, Place
from mhhs.streaming.kafka.failures import explained, kafka_errors
from mhhs.streaming.kafka.groups import Group

Host = TypeVar("Host")

_RETRY_S = 0.5
_log = logging.getLogger(__name__)


class GroupMember(Generic[Host]):
    """Makes a host for each assignment, and starts afresh from what Kafka holds when a service fails.

    The group's consumer fetches nothing, and is polled only between turns. So a rebalance cannot fall within a
    transaction, or between a batch and its offsets.
    """

    def __init__(self, cluster: Cluster, group: Group, begin: Callable[[Assignment], Host], monitor: Monitor) -> None:
        self.ready = False
        """Whether this worker is at work, or standing by because the others hold every partition."""
        self.turned_at_s = time.monotonic()
        self._cluster = cluster
        self._group = group
        self._begin = begin
        self._monitor = monitor
        self._consumer: Consumer | None = None
        self._assigned_next: tuple[list[Place], Any] | None = None
        self._assignment: Assignment | None = None
        self._host: Host | None = None

    def turn(self, work: Callable[[Host], object], idle_s: float = 0.0) -> None:
        """Do some work, if this worker holds any partitions. Otherwise wait a while for some."""
        self.turned_at_s = time.monotonic()
        try:
            self._follow_group(idle_s if self._host is None else 0.0)
            if self._host is not None:
                work(self._host)
        except ServiceError as error:
            _log.warning("%s starts again from what is committed. %s", self._group.name, error)
            self.leave()
            time.sleep(_RETRY_S)

    def leave(self) -> None:
        try:
            self._end_assignment()
        finally:
            if consumer := self._consumer:
                self._consumer = None
                with suppress(KafkaException):
                    consumer.close()
                self._assigned_next = None

    @kafka_errors()
    def _follow_group(self, wait_s: float) -> None:
        self._consumer = self._consumer or self._join()
        if (event := self._consumer.poll(wait_s)) is not None and (error := event.error()):
            raise explained(error)
        if self._assigned_next:
            (places, generation), self._assigned_next = self._assigned_next, None
            if places:
                self._begin_assignment(places, generation)
            self.ready = True

    def _join(self) -> Consumer:
        session_ms = int(self._cluster.settings.session_seconds * 1000)
        config = {
            "group.id": self._group.kafka_name(self._cluster.settings.prefix),
            "enable.auto.commit": False,
            "partition.assignment.strategy": "roundrobin",
            "session.timeout.ms": session_ms,
            "heartbeat.interval.ms": min(session_ms // 6, 500),
            "max.poll.interval.ms": 2 * TRANSACTION_SECONDS * 1000,
        }
        consumer = Consumer(self._cluster.config() | config)
        topics = [self._cluster.topic(name) for name in self._group.shared]
        consumer.subscribe(topics, on_assign=self._assigned, on_revoke=self._revoked, on_lost=self._revoked)
        return consumer

    def _assigned(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        places = [(self._cluster.name_of(each.topic), each.partition) for each in partitions]
        self._assigned_next = places, consumer.consumer_group_metadata()
        consumer.assign([])

    def _revoked(self, _: Consumer, __: list[TopicPartition]) -> None:
        self._end_assignment()

    def _begin_assignment(self, places: list[Place], generation: Any) -> None:
        self._cluster.refresh()
        self._assignment = Assignment(self._cluster, self._group, places, generation, self._monitor)
        self._host = self._begin(self._assignment)
        _log.info("%s holds %s", self._group.name, ", ".join(f"{name} {number}" for name, number in sorted(places)))

    def _end_assignment(self) -> None:
        assignment, self._assignment = self._assignment, None
        self._host, self._assigned_next, self.ready = None, None, False
        if assignment:
            assignment.resources.close()
