"""One ledger partition's store on a worker's disk."""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from confluent_kafka import Message

from mhhs.blocks import Assembler, Output
from mhhs.errors import ServiceError, StoredDataError
from mhhs.ledger import Ledger
from mhhs.ledger.storage.pieces import Piece
from mhhs.protocol.ledger_topic import LEDGER_RECORDS, Forget, LedgerRecord
from mhhs.protocol.runs import Barrier, Partial
from mhhs.streaming.hosts.recovery import Recovery
from mhhs.streaming.kafka.cluster import Cluster
from mhhs.streaming.kafka.reader import offset_of

SAVE_SECONDS = 30.0
"""The store commits at least this often, which bounds what is replayed after a crash."""


class LedgerStore:
    """The store is never ahead of what Kafka has committed. Between the two, records are replayed with no output."""

    def __init__(self, cluster: Cluster, folder: Path, partition: int, committed: int) -> None:
        self.place = ("ledger", partition)
        self.partition, self.partitions = partition, cluster.partitions("ledger")
        self.recovery = Recovery(cluster, folder, partition)
        self._published_before = committed
        self._end_when_opened = cluster.ends([self.place])[self.place]
        self._assembler = Assembler(*LEDGER_RECORDS)
        self._saved_at_s = time.monotonic()
        self._is_applying = self._has_unsaved_runs = False
        self.ledger = self.recovery.opened(committed)
        self.position = self.ledger.position
        """Every record before this offset has been applied, and its output committed."""

    @property
    def is_at_rest(self) -> bool:
        """Whether it is between blocks. Reading could not start again from within one, or from within its answer."""
        return self._assembler.idle and not self._is_applying

    @property
    def caught_up(self) -> bool:
        return self.position >= self._published_before and self.is_at_rest

    @property
    def knows_all_progress(self) -> bool:
        """Whether it has read all that an earlier holder wrote of its long work."""
        return self.caught_up and self.position >= self._end_when_opened

    def apply(self, message: Message) -> Iterator[Output | Partial]:
        if block := self._assembled(message):
            offset, self._is_applying = offset_of(message), True
            self._has_unsaved_runs |= isinstance(block, Barrier | Forget)
            yield from self.ledger.apply(block, offset, quiet=offset < self._published_before)
            self._is_applying = False

    def save_if_due(self) -> None:
        if self.ledger.wants_commit or time.monotonic() > self._saved_at_s + SAVE_SECONDS:
            self.save()

    def save(self) -> None:
        if self.is_at_rest and self.position > self.ledger.position:
            self.ledger.commit(self.position)
            self._saved_at_s, self._has_unsaved_runs = time.monotonic(), False

    def saved(self, *, only_for_runs: bool = False) -> "SavedStore":
        """A reader that looks only at runs' cuts can do without what has come since the last of them."""
        assert self.is_at_rest
        if self._has_unsaved_runs or not only_for_runs:
            self.save()
        return SavedStore(self)

    def _assembled(self, message: Message) -> LedgerRecord | None:
        where = f"{message.topic()}, partition {self.partition}, offset {message.offset()}"
        try:
            block = self._assembler.add(message.value() or b"")
        except StoredDataError as error:
            raise StoredDataError(f"{where}: {error}") from error
        if message.key() != str(self.partitions).encode():
            raise StoredDataError(
                f"{where} was written for another number of partitions than today's {self.partitions}. "
                'See "More partitions" in docs/operations.md.'
            )
        return block


class SavedStore:
    """A store as it was when last saved, for another thread to read. Its pieces stay until it is released."""

    def __init__(self, store: LedgerStore) -> None:
        self._store, self._pages = store, store.ledger.store
        self.index, self.position = self._pages.hold(), store.ledger.position
        self._registry, self._is_released = store.ledger.registry_for_a_reader(), False

    @contextmanager
    def ledger(self) -> Iterator[Ledger]:
        where = self._pages.path, self._store.partition, self._store.partitions
        with closing(Ledger(*where, index=self.index, scratch=True, fetch=self._fetch, registry=self._registry)) as it:
            yield it

    def release(self) -> None:
        """For the store's own thread. A reader then fails at the next day that it opens."""
        self._is_released = True
        self._pages.release(self.index)

    def _fetch(self, pieces: dict[str, Piece]) -> None:
        if self._is_released:
            raise ServiceError("the work has been stopped")
        self._store.recovery.fetch(pieces)
