"""Intake on Kafka: a batch of input becomes ledger records and dead letters in one transaction."""

from collections.abc import Iterator

from confluent_kafka import Message

from mhhs.intake import Intake
from mhhs.streaming.kafka.assignment import Assignment
from mhhs.streaming.kafka.batches import by_topic, input_batch, ledger_records, records_of
from mhhs.streaming.kafka.cluster import Offsets
from mhhs.streaming.kafka.groups import CHANGES, RUNS
from mhhs.streaming.kafka.layout import ledger_partitions, require_offsets
from mhhs.streaming.kafka.writer import RecordBatch

BATCH_MESSAGES = 100_000
BATCH_BYTES = 64 * 2**20

_FIRST_TAKE = 2_000
_FILL_S = 0.3
_IDLE_S = 0.1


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
        self._batch: list[Message] = []
        self._changes_before: Offsets = {}

    def step(self) -> None:
        if not self._batch:
            self._batch = self._next_batch()
            if self._batch and self._assignment.group is not CHANGES:
                self._changes_before = self._cluster.ends(self._cluster.places(*CHANGES.reads))
        if self._batch and not self._cluster.has_reached(CHANGES, self._changes_before, _IDLE_S):
            return
        positions = self._reader.positions
        if positions != self._committed:
            batches, self._batch = self._by_topic(), []
            self._assignment.commit((records for batch in batches for records in self._records(*batch)), positions)
            self._committed = positions
            for name, messages in batches:
                self._assignment.monitor.took(name, len(messages))

    def _next_batch(self) -> list[Message]:
        """A trickle is taken at once. A backlog is taken in large batches, which cost far less for each message."""
        messages = self._reader.take(_FIRST_TAKE, _IDLE_S)
        if len(messages) == _FIRST_TAKE:
            usual_bytes = sum(map(len, messages)) // _FIRST_TAKE + 1
            wanted = min(BATCH_MESSAGES, BATCH_BYTES // usual_bytes)
            messages += self._reader.fill(max(wanted - _FIRST_TAKE, 0), _FILL_S)
        return messages

    def _by_topic(self) -> list[tuple[str, list[Message]]]:
        names = self._assignment.group.reads
        return (
            [(names[0], self._batch)]
            if self._batch and len(names) == 1
            else by_topic(self._cluster, self._batch, names)
        )

    def _records(self, name: str, messages: list[Message]) -> Iterator[RecordBatch]:
        arrived = input_batch(self._cluster, name, messages)
        if name not in RUNS.reads:  # the runs worker reads those too, and sends their dead letters
            yield from records_of(self._cluster, [("dead_letters", arrived.dead_letters)])
        if arrived.frame.is_empty():
            return
        routed = self._intake.routed(name, arrived.frame, arrived.received_at)
        yield from ledger_records(routed, self._partitions)
