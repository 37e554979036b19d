"""Copies of a ledger partition's store, kept in Kafka so that any worker can start from one."""

import time
import uuid
from collections.abc import Iterator
from pathlib import Path

import msgspec

from mhhs.blocks import PART_BYTES
from mhhs.errors import StoredDataError
from mhhs.files import digest_of, require_version
from mhhs.streaming.kafka.cluster import Cluster
from mhhs.streaming.kafka.reader import offset_of, read_between
from mhhs.streaming.kafka.writer import RecordBatch, Writer

FORMAT_VERSION = 2
KEPT = 2
"""The ledger is trimmed only up to the older of these, so that one damaged snapshot loses nothing."""


class Snapshot(msgspec.Struct, frozen=True):
    """A record of the index, written once the whole file is in the snapshots topic."""

    version: int
    key: str
    position: int
    """The store holds the ledger's records before this offset."""
    start: int
    end: int
    sha256: str
    taken_at_s: float


class Snapshots:
    """The snapshots of one ledger partition."""

    def __init__(self, cluster: Cluster, partition: int) -> None:
        self._cluster = cluster
        self._partition = partition
        self._index = ("snapshot_index", partition)
        self._files = ("snapshots", partition)

    def kept(self) -> list[Snapshot]:
        """The latest ones, newest first."""
        return list(self._kept_by_offset().values())

    def upload(self, file: Path, position: int) -> Snapshot:
        writer, key = Writer(self._cluster), uuid.uuid4().hex
        start = self._cluster.ends([self._files])[self._files]
        writer.send(RecordBatch("snapshots", [key.encode()], [piece], self._partition) for piece in _pieces(file))
        end = self._cluster.ends([self._files])[self._files]
        snapshot = Snapshot(FORMAT_VERSION, key, position, start, end, digest_of(file), time.time())
        writer.send([RecordBatch("snapshot_index", [None], [msgspec.json.encode(snapshot)], self._partition)])
        return snapshot

    def download(self, snapshot: Snapshot, file: Path) -> bool:
        """Whether the snapshot came whole. If not, no file is left."""
        if snapshot.start < self._cluster.starts([self._files])[self._files]:
            return False
        with file.open("wb") as out:
            for batch in read_between(self._cluster, {self._files: snapshot.start}, {self._files: snapshot.end}, 16):
                out.writelines(each.value() or b"" for each in batch if each.key() == snapshot.key.encode())
        whole = digest_of(file) == snapshot.sha256
        if not whole:
            file.unlink()
        return whole

    def trim(self) -> None:
        """Delete the ledger records and the snapshots that the kept ones have made needless."""
        kept = self._kept_by_offset()
        if len(kept) == KEPT:
            self._cluster.delete_before(
                {
                    ("ledger", self._partition): min(each.position for each in kept.values()),
                    self._files: min(each.start for each in kept.values()),
                    self._index: min(kept),
                }
            )

    def _kept_by_offset(self) -> dict[int, Snapshot]:
        batches = read_between(self._cluster, self._cluster.starts([self._index]), self._cluster.ends([self._index]))
        found = {offset_of(message): _decoded(message.value() or b"") for batch in batches for message in batch}
        latest = sorted(found, key=lambda offset: (found[offset].position, offset), reverse=True)
        return {offset: found[offset] for offset in latest[:KEPT]}


def _decoded(record: bytes) -> Snapshot:
    try:
        require_version(record, FORMAT_VERSION, "a snapshot")
        return msgspec.json.decode(record, type=Snapshot)
    except msgspec.DecodeError as error:
        raise StoredDataError(f"the snapshot index holds a record that mhhs did not write: {error}") from error


def _pieces(file: Path) -> Iterator[bytes]:
    with file.open("rb") as source:
        while piece := source.read(PART_BYTES):
            yield piece
