"""What a ledger worker does beside its loop without being asked: long work, snapshots and fetching."""

import logging
import time
from collections.abc import Callable, Iterator
from functools import partial

from mhhs.blocks import Block
from mhhs.errors import DamagedDataError
from mhhs.ledger.answers.live import LATEST_DAYS
from mhhs.ledger.storage.pieces import Piece, PieceIndex
from mhhs.streaming.hosts.ledger_store import LedgerStore, SavedStore
from mhhs.streaming.hosts.tasks import Task, TaskResult
from mhhs.streaming.kafka.batches import ledger_records, records_of
from mhhs.streaming.kafka.cluster import Cluster
from mhhs.streaming.topics import partials
from mhhs.streaming.topics.snapshots import Upload

LONG_WORKS_AT_ONCE = 2

_QUIET_AFTER_S = 5.0
_FETCHING_SHARE = 0.05
"""Of the time, for days that nothing has asked for, until the loop has been quiet for a while."""
_NAP_S = 0.05

_log = logging.getLogger(__name__)


class Background:
    """Each piece of long work goes through the partitions one at a time, as do snapshots, and as does fetching."""

    def __init__(self, cluster: Cluster, stores: list[LedgerStore]) -> None:
        self._cluster, self._stores = cluster, stores
        self._opened_at_s = time.time()
        self._long_work: dict[str, Task] = {}
        self._begun: set[tuple[int, str]] = set()
        self._snapshot: Task | None = None
        self._fetch: Task | None = None
        self._unfetched = [(store, only_latest) for only_latest in (True, False) for store in stores]
        self._worked_at_s = time.monotonic()
        self.has_latest_days = False
        """Whether the days that the live figures show need no fetching."""
        self.snapshots_wanted: set[LedgerStore] = set()

    def tasks(self) -> list[Task]:
        return [
            task for task in (*self._long_work.values(), self._snapshot, self._fetch) if task and not task.has_ended
        ]

    def note_work(self) -> None:
        self._worked_at_s = time.monotonic()

    def begin_what_is_due(self) -> None:
        self._begin_long_work()
        if not self._snapshot or self._snapshot.has_ended:
            due = next(filter(self._snapshot_is_due, self._stores), None)
            self._snapshot = Task(due, partial(self._take_snapshot, due)) if due else None
        if not self._fetch or self._fetch.has_ended:
            self._begin_fetching()

    def _begin_fetching(self) -> None:
        """Every partition's latest days come before any partition's older ones."""
        while self._unfetched and self._unfetched[0][0].caught_up:
            store, only_latest = self._unfetched.pop(0)
            self.has_latest_days = not only_latest
            sections = list(store.ledger.store.index.sections.items())[-LATEST_DAYS - 1 if only_latest else 0 :]
            if lacking := store.recovery.lacking(PieceIndex(sections=dict(sections)).files()):
                fetch = partial(_fetch_behind, store, lacking)
                self._fetch = Task(
                    store, fetch if only_latest else partial(self._giving_way, fetch), only_for_runs=True
                )
                return

    def _giving_way(self, work: Callable[[SavedStore], Iterator[None]], saved: SavedStore) -> Iterator[None]:
        began_s = time.monotonic()
        for _ in work(saved):
            yield
            rested_at_s = began_s + (time.monotonic() - began_s) / _FETCHING_SHARE
            while time.monotonic() < min(rested_at_s, self._worked_at_s + _QUIET_AFTER_S):
                time.sleep(_NAP_S)
                yield
            began_s = time.monotonic()

    def _begin_long_work(self) -> None:
        for name, task in self._long_work.items():
            if name not in task.store.ledger.long_work:  # it has been abandoned, or has finished
                task.stop()
        self._long_work = {name: task for name, task in self._long_work.items() if not task.has_ended}
        for store in self._stores:
            for name in store.ledger.long_work if store.knows_all_progress else ():
                has_room = name not in self._long_work and len(self._long_work) < LONG_WORKS_AT_ONCE
                if has_room and (store.partition, name) not in self._begun:
                    self._begun.add((store.partition, name))
                    self._long_work[name] = Task(store, partial(self._slices, store, name))

    def _slices(self, store: LedgerStore, name: str, saved: SavedStore) -> Iterator[TaskResult]:
        with saved.ledger() as ledger:
            for each in ledger.slices(name):
                records = list(ledger_records([(store.partition, each.progress)], store.partitions))
                for output in each.outputs:
                    if isinstance(output, Block):
                        reply = partials.reply_to(output.run, store.partition, has_begun=not each.is_first)
                        records += partials.records_of(reply, output, each.share_done)
                    else:
                        records += records_of(self._cluster, [output])
                said = partial(
                    _log.info, "ledger %d has done %.0f%% of %s", store.partition, 100 * each.share_done, name
                )
                yield TaskResult(records, said)

    def _snapshot_is_due(self, store: LedgerStore) -> bool:
        """Whether one is wanted, or the clock has passed a multiple of the interval and there is something new."""
        if not store.caught_up or store in self.snapshots_wanted:
            return store.caught_up
        interval_s, last = self._cluster.settings.snapshot_hours * 3600, store.recovery.latest
        last_s, covered = (last.taken_at_s, last.position) if last else (self._opened_at_s, 0)
        return bool(interval_s) and store.position > covered and time.time() // interval_s > last_s // interval_s

    def _take_snapshot(self, store: LedgerStore, saved: SavedStore) -> Iterator[TaskResult | None]:
        recovery = store.recovery
        for upload in recovery.snapshots.upload(recovery.path, saved.index, saved.position, recovery.in_kafka):
            yield TaskResult(upload.records, partial(self._note_snapshot, store, upload)) if upload else None

    def _note_snapshot(self, store: LedgerStore, upload: Upload) -> None:
        store.recovery.latest, store.recovery.in_kafka = upload.snapshot, upload.contents.sent
        store.recovery.snapshots.trim()
        self.snapshots_wanted.discard(store)
        position, sent_mb = upload.snapshot.position, upload.sent_bytes / 1e6
        _log.info("ledger %d has a snapshot at offset %d, and sent %.1f MB for it", store.partition, position, sent_mb)


def _fetch_behind(store: LedgerStore, pieces: dict[str, Piece], saved: SavedStore) -> Iterator[None]:
    """A failure here can wait: the snapshot may have been replaced, and a day that is needed is fetched again."""
    try:
        for _ in store.recovery.fetching(pieces):
            yield
        if not store.recovery.lacking(saved.index.files()):
            _log.info("ledger %d has fetched all its days", store.partition)
    except DamagedDataError as error:
        _log.warning("ledger %d has not fetched all its days: %s", store.partition, error)
