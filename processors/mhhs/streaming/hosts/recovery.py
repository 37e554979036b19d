"""How a worker comes by a ledger partition's store: from its disk, or a day at a time from a snapshot."""

import logging
import shutil
from collections.abc import Iterator
from pathlib import Path

from mhhs.errors import DamagedDataError
from mhhs.ledger import Ledger
from mhhs.ledger.storage import format_1
from mhhs.ledger.storage.pieces import INDEX, Piece, PieceIndex
from mhhs.streaming.kafka.cluster import Cluster
from mhhs.streaming.kafka.failures import records_deleted
from mhhs.streaming.topics.snapshot_pieces import Sent
from mhhs.streaming.topics.snapshots import Snapshot, SnapshotContents, Snapshots

_log = logging.getLogger(__name__)


class Recovery:
    def __init__(self, cluster: Cluster, folder: Path, partition: int) -> None:
        self._cluster, self._partition = cluster, partition
        self.path, self._drafts = folder / f"ledger-{partition}", folder / "fetching"
        self.snapshots = Snapshots(cluster, partition)
        self.latest: Snapshot | None = None
        """The newest snapshot that is not known to be damaged."""
        self.in_kafka: dict[str, Sent] = {}
        """Where its pieces are."""

    @property
    def exists(self) -> bool:
        return (self.path / INDEX).exists()

    def opened(self, committed: int) -> Ledger:
        """The store that is on disk, or else a snapshot, or else an empty store: the first that the log can follow."""
        shutil.rmtree(self._drafts, ignore_errors=True)
        place = ("ledger", self._partition)
        followed = range(self._cluster.starts([place])[place], committed + 1)
        on_disk = self.exists or self.path.with_suffix(".sqlite").exists()
        for snapshot, contents in self._usable():
            self.latest, self.in_kafka = snapshot, contents.sent if contents else {}
            if on_disk and (ledger := self._opened_within(followed)):
                return ledger
            on_disk = False
            if ledger := self._opened_within(followed, snapshot, contents):
                _log.info("ledger %d starts from the snapshot at offset %d", self._partition, snapshot.position)
                return ledger
        self.latest, self.in_kafka = None, {}
        if on_disk and (ledger := self._opened_within(followed)):
            return ledger
        if followed.start:
            raise records_deleted(self._cluster.topic("ledger"), self._partition, followed.start - 1)
        self.discard()
        (ledger := self._ledger()).commit(0)
        return ledger

    def lacking(self, pieces: dict[str, Piece]) -> dict[str, Piece]:
        return {name: piece for name, piece in pieces.items() if not (self.path / name).exists()}

    def fetch(self, pieces: dict[str, Piece]) -> None:
        """Those that are not on disk. Any thread may call this."""
        if lacking := self.lacking(pieces):
            latest, fetching = self.latest, self.fetching(lacking)
            try:
                for _ in fetching:
                    pass
            except DamagedDataError:
                if latest:
                    self._mark_of_damage(latest).touch()
                raise

    def fetching(self, pieces: dict[str, Piece]) -> Iterator[Sent]:
        return self.snapshots.fetch(self.in_kafka, pieces, self.path, self._drafts)

    def discard(self) -> None:
        shutil.rmtree(self.path, ignore_errors=True)
        for file in self.path.parent.glob(f"{self.path.name}.sqlite*"):
            file.unlink(missing_ok=True)

    def _mark_of_damage(self, snapshot: Snapshot) -> Path:
        return self.path.with_name(f"damaged-{snapshot.sha256[:16]}")

    def _usable(self) -> Iterator[tuple[Snapshot, SnapshotContents | None]]:
        for snapshot in self.snapshots.kept():
            try:
                if not self._mark_of_damage(snapshot).exists():
                    yield snapshot, None if snapshot.is_one_file else self.snapshots.contents(snapshot)
            except DamagedDataError as error:
                _log.warning("ledger %d cannot use its snapshot: %s", self._partition, error)

    def _opened_within(
        self, followed: range, snapshot: Snapshot | None = None, contents: SnapshotContents | None = None
    ) -> Ledger | None:
        """The store on disk, made first from the snapshot if one is given."""
        try:
            self._lay_out(snapshot, contents)
            index = PieceIndex.of((self.path / INDEX).read_bytes(), self.path / INDEX)
            for name in self.lacking(index.files()).keys() - self.in_kafka.keys():
                raise DamagedDataError(f"{self.path / name} is missing")
            ledger = self._ledger()
        except DamagedDataError as error:
            _log.warning("ledger %d is rebuilt from Kafka: %s", self._partition, error)
            return None
        if ledger.position in followed:
            return ledger
        ledger.close()
        _log.warning("ledger %d is rebuilt from Kafka, whose log does not join its store", self._partition)
        return None

    def _lay_out(self, snapshot: Snapshot | None, contents: SnapshotContents | None) -> None:
        one_file = self.path.with_suffix(".sqlite")
        if snapshot:
            self.discard()
            if contents:
                self.path.mkdir()
                contents.index.write(self.path, durable=True)
            else:
                self.snapshots.download(snapshot, fetched := self.path.with_suffix(".fetched"))
                fetched.replace(one_file)
        if one_file.exists():  # as release 0.1 kept it
            format_1.unpack(one_file, self.path)
            one_file.unlink()

    def _ledger(self) -> Ledger:
        return Ledger(self.path, self._partition, self._cluster.partitions("ledger"), fetch=self.fetch)
