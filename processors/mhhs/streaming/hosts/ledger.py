"""The ledger on Kafka: apply records, commit their outputs with the offsets, and only then save the stores."""

import logging
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from confluent_kafka import Message

from mhhs.blocks import Block
from mhhs.errors import DamagedDataError, MhhsError, ServiceError, StoredDataError
from mhhs.protocol.runs import MpanReports
from mhhs.streaming.hosts.answering import Answering
from mhhs.streaming.hosts.background import Background
from mhhs.streaming.hosts.dip import OutputEncoder
from mhhs.streaming.hosts.ledger_store import LedgerStore
from mhhs.streaming.hosts.store_folder import claimed_folder, folder_of
from mhhs.streaming.hosts.tasks import LoopTask, Task, TaskResult
from mhhs.streaming.kafka.assignment import Assignment, ShortTransaction
from mhhs.streaming.kafka.cluster import Offsets
from mhhs.streaming.kafka.layout import ledger_partitions, require_offsets
from mhhs.streaming.kafka.reader import offset_of
from mhhs.streaming.kafka.writer import RecordBatch
from mhhs.streaming.topics import partials

BATCH_RECORDS = 32

_IDLE_S = 0.05
_BUSY_S = 0.005
_log = logging.getLogger(__name__)


class LedgerHost:
    """A turn is short. What it commits is made before the transaction opens, which then lasts only for the writing."""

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
                own = assignment.resources.enter_context(claimed_folder(folder_of(folder, partition)))
                self._stores[partition] = store = LedgerStore(self._cluster, own, partition, offset)
                assignment.resources.callback(self._close, store)
        self._positions = {store.place: store.position for store in self._stores.values()}
        self._log = assignment.reader(self._positions)
        self._unapplied = deque[Message]()
        self._applying: Iterator[bool] | None = None
        self._slice = ShortTransaction()
        self._background = Background(self._cluster, list(self._stores.values()))
        self._answering = Answering(assignment, self._stores, self._background)
        self._committed |= self._answering.offsets()
        assignment.resources.callback(self._stop_tasks)
        self._in_step_with_kafka = True

    def step(self) -> None:
        self._in_step_with_kafka = False
        with self._disk_errors():
            self._apply()
            for store in self._stores.values():
                with self._rebuilt_if_damaged(store):
                    store.save_if_due()
            self._answering.begin_what_is_asked()
            self._background.begin_what_is_due()
            self._commit_results()
        self._in_step_with_kafka = True

    def _apply(self) -> None:
        """Records, until the slice is full. An answer to a barrier may stop part of the way, and go on next turn."""
        if not self._unapplied:
            self._unapplied.extend(self._log.take(BATCH_RECORDS, _BUSY_S if self._tasks() else _IDLE_S))
            self._assignment.monitor.took("ledger", len(self._unapplied))
        self._slice = ShortTransaction()
        while self._unapplied and not self._slice.is_full:
            self._background.note_work()
            message = self._unapplied[0]
            self._applying = self._applying or self._apply_in_steps(message)
            if not next(self._applying, False):
                self._applying = None
                self._positions["ledger", message.partition() or 0] = offset_of(self._unapplied.popleft()) + 1
        if not self._unapplied:
            self._positions = self._log.positions
        self._commit(self._slice.records, {at: max(self._committed[at], end) for at, end in self._positions.items()})
        for store in self._stores.values():
            store.position = self._positions[store.place]

    def _apply_in_steps(self, message: Message) -> Iterator[bool]:
        """A step ends only where all that has gone out could safely be sent again."""
        store, reply = self._stores[message.partition() or 0], None
        with self._rebuilt_if_damaged(store):
            for output in store.apply(message):
                if isinstance(output, Block):
                    reply = reply or partials.reply_to(output.run, store.partition)
                    self._slice.add(partials.records_of(reply, output))
                    if isinstance(output, MpanReports):
                        yield True
                else:
                    self._slice.add(self._encoder.records([output]))

    def _commit_results(self) -> None:
        results, together = list[TaskResult](), ShortTransaction()
        for task in self._tasks():
            with self._rebuilt_if_damaged(task.store):
                while not together.is_full and (result := task.take()):
                    results.append(result)
                    together.add(result.records)
        self._commit(together.records, self._answering.offsets())
        for result in results:
            result.when_committed()

    def _commit(self, records: list[RecordBatch], offsets: Offsets) -> None:
        offsets = self._committed | offsets
        if records or offsets != self._committed:
            self._assignment.commit(records, offsets)
            self._committed = offsets

    def _tasks(self) -> list[Task | LoopTask]:
        return [*self._background.tasks(), *self._answering.tasks()]

    def _stop_tasks(self) -> None:
        for task in self._tasks():
            task.stop()

    @contextmanager
    def _rebuilt_if_damaged(self, store: LedgerStore) -> Iterator[None]:
        try:
            yield
        except DamagedDataError as error:
            store.recovery.discard()
            self._assignment.monitor.count("rebuilds")
            raise ServiceError(f"ledger {store.place[1]} is rebuilt from Kafka: {error}") from error

    @contextmanager
    def _disk_errors(self) -> Iterator[None]:
        try:
            yield
        except (MhhsError, OSError) as error:
            if not all(store.recovery.exists for store in self._stores.values()):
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
