"""Intake on Kafka: a batch of input becomes ledger records and dead letters in one transaction."""

import time
from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np
import polars as pl
from confluent_kafka import Message

from mhhs.intake import Intake
from mhhs.streaming.kafka.assignment import Assignment
from mhhs.streaming.kafka.batches import InputBatch, by_topic, input_batch, ledger_records, records_of
from mhhs.streaming.kafka.cluster import Offsets
from mhhs.streaming.kafka.groups import CHANGES, RUNS
from mhhs.streaming.kafka.layout import ledger_partitions, require_offsets
from mhhs.streaming.kafka.writer import RecordBatch

BATCH_MESSAGES = 100_000
BATCH_BYTES = 64 * 2**20
"""A backlog is gathered until its rows reach either of these, which costs far less for each message."""

_BYTES_AT_ONCE = 44_000_000
"""Records are decoded as they come, since JSON is ten times the size of its rows.

This is just under what `read_usual` decodes at once, so that each take pays its fixed cost only once.
"""
_FIRST_TAKE = 2_000
_GATHER_S = 2.0
_FILL_S = 0.1
_IDLE_S = 0.1


class _Gathered:
    """What has been read for the next transaction."""

    def __init__(self) -> None:
        self.batches = defaultdict[str, list[InputBatch]](list)
        self.records = Counter[str]()
        self._rows, self._bytes, self._deadline = 0, 0.0, time.monotonic() + _GATHER_S

    @property
    def room(self) -> int:
        """For how many more records."""
        is_full = self._bytes >= BATCH_BYTES or time.monotonic() > self._deadline
        return 0 if is_full else max(BATCH_MESSAGES - max(self._rows, self.records.total()), 0)

    def add(self, name: str, records: int, batch: InputBatch) -> None:
        self.batches[name].append(batch)
        self.records[name] += records
        self._rows += len(batch.frame)
        self._bytes += batch.frame.estimated_size() + batch.dead_letters.estimated_size()


class IntakeHost:
    """Takes in either the readings or the changes, which are registrations, parameters and participants.

    The two have a group each. A batch of readings waits until the changes' group, on whichever workers, has committed
    every change that Kafka held when the batch was read. Changes never wait, so the two cannot block each other.
    """

    def __init__(self, assignment: Assignment) -> None:
        self._assignment = assignment
        self._cluster = assignment.cluster
        require_offsets(self._cluster, assignment.group)
        self._partitions = ledger_partitions(self._cluster)
        self._intake = Intake(self._partitions, check_clock=self._cluster.settings.check_clock)
        self._committed = assignment.committed(assignment.places)
        self._reader = assignment.reader(self._committed)
        self._gathered = _Gathered()
        self._changes_before: Offsets = {}

    def step(self) -> None:
        if not self._gathered.records:
            self._gathered = self._gather()
            if self._gathered.records and self._assignment.group is not CHANGES:
                self._changes_before = self._cluster.ends(self._cluster.places(*CHANGES.reads))
        if self._gathered.records and not self._cluster.has_reached(CHANGES, self._changes_before, _IDLE_S):
            return
        positions = self._reader.positions
        if positions != self._committed:
            gathered, self._gathered = self._gathered, _Gathered()
            self._assignment.commit(self._records(gathered), positions)
            self._committed = positions
            for name, records in gathered.records.items():
                self._assignment.monitor.took(name, records)

    def _gather(self) -> _Gathered:
        """A trickle is taken at once."""
        gathered, wanted = _Gathered(), _FIRST_TAKE
        messages = self._reader.take(wanted, _IDLE_S)
        while messages:
            for name, some in self._by_topic(messages):
                gathered.add(name, len(some), input_batch(self._cluster, name, some))
            if len(messages) < min(wanted, _FIRST_TAKE) or not (room := gathered.room):
                break
            sample = messages[:: len(messages) // 100 + 1]
            wanted = min(room, _BYTES_AT_ONCE * len(sample) // (sum(map(len, sample)) + 1) + 1)
            messages = self._reader.fill(wanted, _FILL_S)
        return gathered

    def _by_topic(self, messages: list[Message]) -> list[tuple[str, list[Message]]]:
        names = self._assignment.group.reads
        return [(names[0], messages)] if len(names) == 1 else by_topic(self._cluster, messages, names)

    def _records(self, gathered: _Gathered) -> Iterator[RecordBatch]:
        for name in self._assignment.group.reads:
            batches = gathered.batches.pop(name, [])
            if name not in RUNS.reads:  # the runs worker reads those too, and sends their dead letters
                yield from records_of(self._cluster, [("dead_letters", it.dead_letters) for it in batches])
            if frames := [it.frame for it in batches if len(it.frame)]:
                received_at = np.concatenate([it.received_at for it in batches])
                routed = self._intake.routed(name, pl.concat(frames, how="diagonal_relaxed"), received_at)
                yield from ledger_records(routed, self._partitions)
