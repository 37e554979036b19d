"""One ledger partition's store on a worker's disk, and how it is brought back when it is missing or damaged."""

import logging
import shutil
import time
from collections.abc import Iterator
from pathlib import Path

from confluent_kafka import Message

from mhhs.blocks import Assembler, Output
from mhhs.errors import DamagedDataError, StoredDataError
from mhhs.ledger import Ledger
from mhhs.ledger.storage import archives
from mhhs.ledger.storage.pieces import INDEX
from mhhs.protocol.ledger_topic import LEDGER_RECORDS, LedgerRecord
from mhhs.protocol.runs import Partial
from mhhs.streaming.kafka.cluster import Cluster
from mhhs.streaming.kafka.failures import records_deleted
from mhhs.streaming.kafka.reader import offset_of
from mhhs.streaming.topics.snapshots import Snapshot, Snapshots

SAVE_SECONDS = 30.0
"""The store commits at least this often, which bounds what is replayed after a crash."""

_log = logging.getLogger(__name__)


class LedgerStore:
    """The store is never ahead of what Kafka has committed. Between the two, records are replayed with no output."""

    def __init__(self, cluster: Cluster, folder: Path, partition: int, committed: int) -> None:
        self.place = ("ledger", partition)
        self._cluster = cluster
        self._partition = partition
        self._partitions = cluster.partitions("ledger")
        self._path = folder / f"ledger-{partition}"
        self._published_before = committed
        self._assembler = Assembler(*LEDGER_RECORDS)
        self._snapshots = Snapshots(cluster, partition)
        self._kept = self._snapshots.kept()
        self._opened_at_s = time.time()
        self._saved_at_s = time.monotonic()
        self.ledger = self._open()
        self.position = self.ledger.position
        """Every record before this offset has been applied, and its output committed."""

    @property
    def caught_up(self) -> bool:
        return self.position >= self._published_before and self._assembler.idle

    @property
    def exists(self) -> bool:
        return (self._path / INDEX).exists()

    def apply(self, message: Message) -> Iterator[Output | Partial]:
        if block := self._assembled(message):
            offset = offset_of(message)
            yield from self.ledger.apply(block, offset, quiet=offset < self._published_before)

    def save_if_due(self) -> None:
        if self.ledger.wants_commit or time.monotonic() > self._saved_at_s + SAVE_SECONDS:
            self.save()

    def save(self) -> None:
        """A position within a block is never saved, as reading could not start again from there."""
        if self._assembler.idle and self.position > self.ledger.position:
            self.ledger.commit(self.position)
            self._saved_at_s = time.monotonic()

    @property
    def snapshot_due(self) -> bool:
        """Whether the clock has passed a multiple of the interval since the last one, and there is something new."""
        interval_s = self._cluster.settings.snapshot_hours * 3600
        last_s, covered = (self._kept[0].taken_at_s, self._kept[0].position) if self._kept else (self._opened_at_s, 0)
        has_news = self.caught_up and self.position > covered
        return bool(interval_s) and has_news and time.time() // interval_s > last_s // interval_s

    def snapshot(self) -> Snapshot:
        """Put a copy of the store in Kafka, and trim the log behind the copy before it."""
        self.save()
        copy = self._path.with_suffix(".snapshot")
        copy.unlink(missing_ok=True)
        try:
            self.ledger.snapshot(copy)
            taken = self._snapshots.upload(copy, self.ledger.position)
        finally:
            copy.unlink(missing_ok=True)
        self._kept = [taken]
        self._snapshots.trim()
        _log.info("ledger %d has a snapshot at offset %d", self._partition, taken.position)
        return taken

    def discard(self) -> None:
        shutil.rmtree(self._path, ignore_errors=True)
        for file in self._path.parent.glob(f"{self._path.name}.sqlite*"):
            file.unlink(missing_ok=True)

    def _assembled(self, message: Message) -> LedgerRecord | None:
        where = f"{message.topic()}, partition {self._partition}, offset {message.offset()}"
        try:
            block = self._assembler.add(message.value() or b"")
        except StoredDataError as error:
            raise StoredDataError(f"{where}: {error}") from error
        if message.key() != str(self._partitions).encode():
            raise StoredDataError(
                f"{where} was written for another number of partitions than today's {self._partitions}. "
                'See "More partitions" in docs/operations.md.'
            )
        return block

    def _open(self) -> Ledger:
        """The store that is on disk, or else a snapshot, or else an empty store: the first that the log can follow."""
        log_start = self._cluster.starts([self.place])[self.place]
        earlier_format = self._path.with_suffix(".sqlite")
        if (self.exists or earlier_format.exists()) and (ledger := self._opened_within(log_start, earlier_format)):
            return ledger
        fetched = self._path.with_suffix(".fetched")
        for snapshot in self._kept:
            if self._snapshots.download(snapshot, fetched) and (ledger := self._opened_within(log_start, fetched)):
                _log.info("ledger %d starts from the snapshot at offset %d", self._partition, snapshot.position)
                return ledger
        if log_start:
            raise records_deleted(self._cluster.topic("ledger"), self._partition, log_start - 1)
        self.discard()
        ledger = Ledger(self._path, self._partition, self._partitions)
        ledger.commit(0)
        return ledger

    def _opened_within(self, log_start: int, archive: Path) -> Ledger | None:
        """The store on disk, made first from the archive if there is one."""
        try:
            if archive.exists():
                archives.unpack(archive, self._path)
                archive.unlink()
            ledger = Ledger(self._path, self._partition, self._partitions)
        except DamagedDataError as error:
            _log.warning("ledger %d is rebuilt from Kafka: %s", self._partition, error)
            return None
        if log_start <= ledger.position <= self._published_before:
            return ledger
        ledger.close()
        _log.warning("ledger %d is rebuilt from Kafka, whose log does not join its store", self._partition)
        return None
