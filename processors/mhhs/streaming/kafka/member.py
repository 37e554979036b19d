"""A worker's seat in a consumer group. Kafka shares out the partitions, and each share begins a term."""

import logging
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Generic, TypeVar

from confluent_kafka import Consumer, KafkaException, TopicPartition

from mhhs.errors import ServiceError
from mhhs.monitoring.monitor import Monitor
from mhhs.streaming.kafka.assignment import TRANSACTION_SECONDS, Term
from mhhs.streaming.kafka.cluster import Cluster, Place
from mhhs.streaming.kafka.failures import explained, kafka_errors
from mhhs.streaming.kafka.groups import Group

Host = TypeVar("Host")

_RETRY_S = 0.5
_log = logging.getLogger(__name__)


class Seat(Generic[Host]):
    """Makes a host for each term, and starts afresh from what Kafka holds when a service fails.

    The group's consumer fetches nothing, and is polled only between turns. So a rebalance cannot fall within a
    transaction, or between a batch and its offsets.
    """

    def __init__(self, cluster: Cluster, group: Group, begin: Callable[[Term], Host], monitor: Monitor) -> None:
        self.seated = False
        """Whether this worker is at work, or standing by because the others hold every partition."""
        self.turned_at_s = time.monotonic()
        self._cluster = cluster
        self._group = group
        self._begin = begin
        self._monitor = monitor
        self._member: Consumer | None = None
        self._share: tuple[list[Place], Any] | None = None
        self._term: Term | None = None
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
            self._end_term()
        finally:
            if member := self._member:
                self._member = None
                with suppress(KafkaException):
                    member.close()
                self._share = None

    @kafka_errors()
    def _follow_group(self, wait_s: float) -> None:
        self._member = self._member or self._join()
        if (event := self._member.poll(wait_s)) is not None and (error := event.error()):
            raise explained(error)
        if self._share:
            (places, generation), self._share = self._share, None
            if places:
                self._begin_term(places, generation)
            self.seated = True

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
        member = Consumer(self._cluster.config() | config)
        topics = [self._cluster.topic(name) for name in self._group.shared]
        member.subscribe(topics, on_assign=self._assigned, on_revoke=self._revoked, on_lost=self._revoked)
        return member

    def _assigned(self, member: Consumer, partitions: list[TopicPartition]) -> None:
        places = [(self._cluster.name_of(each.topic), each.partition) for each in partitions]
        self._share = places, member.consumer_group_metadata()
        member.assign([])

    def _revoked(self, _: Consumer, __: list[TopicPartition]) -> None:
        self._end_term()

    def _begin_term(self, places: list[Place], generation: Any) -> None:
        self._cluster.refresh()
        self._term = Term(self._cluster, self._group, places, generation, self._monitor)
        self._host = self._begin(self._term)
        _log.info("%s holds %s", self._group.name, ", ".join(f"{name} {number}" for name, number in self._term.places))

    def _end_term(self) -> None:
        term, self._term, self._host, self._share, self.seated = self._term, None, None, None, False
        if term:
            term.resources.close()
