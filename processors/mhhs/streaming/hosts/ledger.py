"""The ledger on Kafka: apply records, commit their outputs with the offsets, and only then save the stores."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from confluent_kafka import Message

from mhhs.blocks import Assembler, Block
from mhhs.errors import DamagedDataError, MhhsError, ServiceError, StoredDataError
from mhhs.ledger.answers import ANSWERS
from mhhs.protocol.questions import Question, SnapshotTaken, TakeSnapshot
from mhhs.streaming.hosts.dip import OutputEncoder
from mhhs.streaming.hosts.ledger_store import LedgerStore
from mhhs.streaming.hosts.store_folder import claimed_folder
from mhhs.streaming.kafka.assignment import Assignment
from mhhs.streaming.kafka.cluster import Offsets
from mhhs.streaming.kafka.layout import ledger_partitions, require_offsets
from mhhs.streaming.kafka.writer import RecordBatch
from mhhs.streaming.topics import partials, questions

BATCH_RECORDS = 32

_IDLE_S = 0.05
_log = logging.getLogger(__name__)


class LedgerHost:
    def __init__(self, assignment: Assignment, folder: Path) -> None:
        self._assignment = assignment
        self._cluster = assignment.cluster
        self._folder = folder
        self._encoder = OutputEncoder(assignment.cluster)
        require_offsets(self._cluster, assignment.group)
        ledger_partitions(self._cluster)
        self._committed = assignment.committed(assignment.places)
        self._stores: dict[int, LedgerStore] = {}
        self._in_step_with_kafka = False
        with self._disk_errors():
            for (_, partition), offset in self._committed.items():
                own = assignment.resources.enter_context(claimed_folder(folder / f"partition-{partition}"))
                self._stores[partition] = store = LedgerStore(self._cluster, own, partition, offset)
                assignment.resources.callback(self._close, store)
        self._log = assignment.reader({store.place: store.position for store in self._stores.values()})
        self._questions = assignment.reader(self._first_questions())
        self._question_parts = Assembler[Question[Any]](TakeSnapshot, *ANSWERS)
        self._in_step_with_kafka = True

    def step(self) -> None:
        self._in_step_with_kafka = False
        with self._disk_errors():
            self._apply(self._log.take(BATCH_RECORDS, _IDLE_S))
            for store in self._stores.values():
                with self._rebuilt_if_damaged(store):
                    store.save_if_due()
                    if store.snapshot_due:
                        store.snapshot()
            if all(store.caught_up for store in self._stores.values()):
                self._answer(self._questions.take(BATCH_RECORDS, 0))
        self._in_step_with_kafka = True

    def _apply(self, messages: list[Message]) -> None:
        positions = self._log.positions
        offsets = {place: max(offset, positions[place]) for place, offset in self._committed.items()}
        outputs = (records for message in messages for records in self._outputs(message))
        if offsets != self._committed:
            self._assignment.commit(outputs, offsets)
            self._committed = offsets
        else:
            replayed = list(outputs)
            assert not replayed, "records that were committed before have no output"
        for store in self._stores.values():
            store.position = positions[store.place]
        self._assignment.monitor.took("ledger", len(messages))

    def _outputs(self, message: Message) -> Iterator[RecordBatch]:
        store = self._stores[message.partition() or 0]
        with self._rebuilt_if_damaged(store):
            for output in store.apply(message):
                if isinstance(output, Block):
                    yield from partials.records_of(output)
                else:
                    yield from self._encoder.records([output])

    def _first_questions(self) -> Offsets:
        places = [("questions", partition) for partition in self._stores]
        answered = self._assignment.committed(places)
        return {place: max(start, answered[place]) for place, start in self._cluster.starts(places).items()}

    def _answer(self, messages: list[Message]) -> None:
        if messages:
            answers = (records for message in messages for records in self._answers(message))
            self._assignment.commit(answers, self._questions.positions)

    def _answers(self, message: Message) -> Iterator[RecordBatch]:
        """A question changes nothing, so one that cannot be answered is the asker's problem and not the partition's."""
        if time.time() - message.timestamp()[1] / 1000 > questions.PATIENCE_S:
            return
        store = self._stores[message.partition() or 0]
        with self._rebuilt_if_damaged(store):
            try:
                if question := questions.assembled(self._question_parts, message):
                    yield from questions.replies(message, self._blocks(store, question))
            except (ServiceError, DamagedDataError):
                raise
            except Exception as error:
                yield questions.refusal(message, str(error) if isinstance(error, MhhsError) else repr(error))

    def _blocks(self, store: LedgerStore, question: Question[Any]) -> Iterator[Block]:
        if isinstance(question, TakeSnapshot):
            yield SnapshotTaken(store.place[1], store.snapshot().position)
        else:
            yield from store.ledger.answer(question)

    @contextmanager
    def _rebuilt_if_damaged(self, store: LedgerStore) -> Iterator[None]:
        try:
            yield
        except DamagedDataError as error:
            store.discard()
            self._assignment.monitor.count("rebuilds")
            raise ServiceError(f"ledger {store.place[1]} is rebuilt from Kafka: {error}") from error

    @contextmanager
    def _disk_errors(self) -> Iterator[None]:
        try:
            yield
        except (MhhsError, OSError) as error:
            if not all(store.exists for store in self._stores.values()):
                raise ServiceError(f"a store has gone from {self._folder}, so it is rebuilt from Kafka.") from error
            if isinstance(error, OSError):
                raise StoredDataError(f"{self._folder} cannot be used: {error}. Check the disk.") from error
            raise

    def _close(self, store: LedgerStore) -> None:
        """After a failed step the store holds changes that Kafka may not, so those are dropped."""
        try:
            if self._in_step_with_kafka:
                store.save()
        except MhhsError as error:
            _log.warning("ledger %d was not saved, so its records will be replayed: %s", store.place[1], error)
        finally:
            store.ledger.close()
