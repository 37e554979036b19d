"""A worker's membership of a consumer group, which gives it one assignment of partitions after another."""

import gc
import logging
import math
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Generic, TypeVar

from confluent_kafka import Consumer, KafkaError, KafkaException, TopicPartition

from mhhs.errors import InputError, ServiceError
from mhhs.monitoring.monitor import Monitor
from mhhs.streaming.kafka.assignment import Assignment
from mhhs.streaming.kafka.cluster import Cluster, Place
from mhhs.streaming.kafka.failures import explained, kafka_errors
from mhhs.streaming.kafka.groups import Group

Host = TypeVar("Host")

_RETRY_S = 0.5
_FAILURES_BEFORE_REJOINING = 3
_LONGEST_TURN_S = 1800
_HANDOVER_S = 4.0
_MOST_FENCINGS, _FENCINGS_S = 5, 120
_log = logging.getLogger(__name__)


class GroupMember(Generic[Host]):
    """Makes a host for each assignment, and starts afresh from what Kafka holds when a service fails.

    The group's consumer fetches nothing, and is polled only between turns. So partitions are never given up within a
    transaction, or between a batch and its offsets.

    A rebalance moves as few partitions as it can. The member has a lasting `identity`, so if it is back within its
    session there is no rebalance at all.
    """

    def __init__(
        self, cluster: Cluster, group: Group, identity: str, begin: Callable[[Assignment], Host], monitor: Monitor
    ) -> None:
        self.ready = False
        """Whether this worker is at work, or standing by because the others hold every partition."""
        self.turned_at_s = time.monotonic()
        self._cluster = cluster
        self._group = group
        self._begin = begin
        self._monitor = monitor
        self._consumer: Consumer | None = None
        self._identity = identity
        self._failures = 0
        self._fenced_at_s = deque[float](maxlen=_MOST_FENCINGS)
        self._next_look_s, self._saw_unheld = math.inf, False
        self.places: set[Place] | None = None
        """What the group has given it. None until it has joined."""
        self._assignment: Assignment | None = None
        self._host: Host | None = None

    def turn(self, work: Callable[[Host], object], idle_s: float = 0.0) -> None:
        """Do some work, if this worker holds any partitions. Otherwise wait a while for some."""
        self.turned_at_s = time.monotonic()
        try:
            self._follow_group(idle_s)
            if self._host is not None:
                work(self._host)
            self._failures = 0
        except ServiceError as error:
            _log.warning("%s starts again from what is committed. %s", self._group.name, error)
            self._failures += 1
            (self._end_assignment if self._failures % _FAILURES_BEFORE_REJOINING else self.leave)()
            time.sleep(_RETRY_S)

    def leave(self) -> None:
        """Its partitions wait for it until its session ends."""
        try:
            self._end_assignment()
        finally:
            if consumer := self._consumer:
                self._consumer = None
                with suppress(KafkaException):
                    consumer.close()
                self.places = None

    @kafka_errors()
    def _follow_group(self, wait_s: float) -> None:
        self._consumer = consumer = self._consumer or self._join()
        if (event := consumer.poll(0 if self.places else wait_s)) is not None and (error := event.error()):
            if error.code() == KafkaError.FENCED_INSTANCE_ID or "fenced by other consumer" in error.str():
                self._note_fencing()
            self.leave()
            raise explained(error)
        if self._assignment and set(self._assignment.places) != self.places:
            self._end_assignment()
        if self.places and not self._assignment:
            self._begin_assignment(sorted(self.places), consumer)
        self.ready = self.places is not None
        if self.ready and time.monotonic() > self._next_look_s:
            self._finish_any_handover(consumer)

    def _note_fencing(self) -> None:
        """Once or twice, the cause may be its own earlier request, which a broker that restarted took late."""
        self._fenced_at_s.append(time.monotonic())
        if len(self._fenced_at_s) == _MOST_FENCINGS and self._fenced_at_s[-1] - self._fenced_at_s[0] < _FENCINGS_S:
            raise InputError("another worker has this one's identity. Do not copy a worker's state folder.")

    def _finish_any_handover(self, consumer: Consumer) -> None:
        """A partition moves in two rebalances, and the worker that gives it up starts the second.

        If that worker restarts in between, Kafka gives it its smaller share with no rebalance, and the partition would
        stay with nobody. So a member that has just joined looks, until it has seen every partition held.
        """
        self._next_look_s = time.monotonic() + _HANDOVER_S
        with suppress(ServiceError):
            unheld = self._cluster.unheld(self._group)
            if unheld and self._saw_unheld:
                _log.warning(
                    "%s is shared out again, as no worker holds %d of its partitions", self._group.name, unheld
                )
                self._force_a_rebalance(consumer)
            elif unheld == 0:
                self._next_look_s = math.inf
            self._saw_unheld = bool(unheld)

    def _force_a_rebalance(self, consumer: Consumer) -> None:
        """Unlike closing, unsubscribing leaves the group. But it does so only once the partitions are given up."""
        consumer.unsubscribe()
        deadline = time.monotonic() + _HANDOVER_S
        while self.places and time.monotonic() < deadline:
            consumer.poll(0.1)
        self.leave()

    def _join(self) -> Consumer:
        session_ms = int(self._cluster.settings.session_seconds * 1000)
        config = {
            "group.id": self._group.kafka_name(self._cluster.settings.prefix),
            "enable.auto.commit": False,
            "partition.assignment.strategy": "cooperative-sticky",
            "group.instance.id": self._identity,
            "session.timeout.ms": session_ms,
            "heartbeat.interval.ms": min(session_ms // 6, 500),
            "max.poll.interval.ms": _LONGEST_TURN_S * 1000,
        }
        consumer = Consumer(self._cluster.config() | config)
        self._next_look_s, self._saw_unheld = time.monotonic() + _HANDOVER_S, False
        topics = [self._cluster.topic(name) for name in self._group.shared]
        consumer.subscribe(topics, on_assign=self._assigned, on_revoke=self._revoked, on_lost=self._lost)
        return consumer

    def _assigned(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        self.places = (self.places or set()) | self._places_of(partitions)
        consumer.incremental_assign([])

    def _revoked(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        self._end_assignment()
        self.places = self.places and self.places - self._places_of(partitions)
        consumer.incremental_unassign([])

    def _lost(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        self.places = None
        self._revoked(consumer, partitions)

    def _places_of(self, partitions: list[TopicPartition]) -> set[Place]:
        return {(self._cluster.name_of(each.topic), each.partition) for each in partitions}

    def _begin_assignment(self, places: list[Place], consumer: Consumer) -> None:
        gc.collect()  # a traceback may hold the last host's state, and the command seldom collects
        self._cluster.refresh()
        self._assignment = Assignment(
            self._cluster, self._group, places, consumer.consumer_group_metadata, self._monitor
        )
        self._host = self._begin(self._assignment)
        _log.info("%s holds %s", self._group.name, ", ".join(f"{name} {number}" for name, number in sorted(places)))

    def _end_assignment(self) -> None:
        assignment, self._assignment = self._assignment, None
        self._host, self.ready = None, False
        if assignment:
            assignment.resources.close()
