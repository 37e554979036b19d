"""Copies of a ledger partition's store, kept in Kafka so that any worker can start from one."""

import hashlib
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path

import msgspec
import zstandard

from mhhs.errors import DamagedDataError, StoredDataError
from mhhs.files import digest_of, require_version
from mhhs.ledger.storage.pieces import Piece, PieceIndex
from mhhs.streaming.kafka.cluster import Cluster
from mhhs.streaming.kafka.reader import offset_of, read_between
from mhhs.streaming.kafka.writer import RecordBatch, Writer
from mhhs.streaming.topics.snapshot_pieces import Sent, SnapshotPieces

FORMAT_VERSION = 2
KEPT = 2
"""The ledger is trimmed only up to the older of these, so that damage to what the newer one added loses nothing."""


class Snapshot(msgspec.Struct, frozen=True):
    """A record of the index, written once Kafka has all the rest. It says where the snapshot's `SnapshotContents` lie.

    In version 1, it says where a copy of the whole store lies, in the topic `snapshots`.
    """

    version: int
    key: str
    position: int
    """The store holds the ledger's records before this offset."""
    start: int
    end: int
    sha256: str
    taken_at_s: float
    parts: int = 0

    @property
    def is_one_file(self) -> bool:
        return self.version == 1

    @property
    def sent(self) -> Sent:
        return Sent(self.key, self.parts, self.start, self.end)


class SnapshotContents(msgspec.Struct):
    index: PieceIndex
    sent: dict[str, Sent]
    """By each piece's path."""


@dataclass(frozen=True)
class Upload:
    """A snapshot whose pieces are in Kafka. Its `records` make it count, and delete what it makes needless."""

    snapshot: Snapshot
    contents: SnapshotContents
    records: list[RecordBatch]
    sent_bytes: int


class Snapshots:
    """The snapshots of one ledger partition."""

    def __init__(self, cluster: Cluster, partition: int) -> None:
        self._cluster = cluster
        self._partition = partition
        self._index = ("snapshot_index", partition)
        self._files = ("snapshots", partition)
        self._pieces = SnapshotPieces(cluster, partition)

    def kept(self) -> list[Snapshot]:
        """The latest ones, newest first."""
        return list(self._kept_by_offset().values())

    def contents(self, snapshot: Snapshot) -> SnapshotContents:
        return msgspec.json.decode(
            zstandard.decompress(self._pieces.read(snapshot.sent, snapshot.sha256)), type=SnapshotContents
        )

    def upload(self, folder: Path, index: PieceIndex, position: int, held: dict[str, Sent]) -> Iterator[Upload | None]:
        """Send the pieces that are not `held` already, with a step for each. The upload comes last."""
        writer, sent, sent_bytes = Writer(self._cluster), dict[str, Sent](), 0
        start = end = self._pieces.end()
        for name, piece in index.files().items():
            if name in held:
                sent[name] = held[name]
                continue
            with (folder / name).open("rb") as file:
                sent[name] = self._pieces.send(writer, file, piece.sha256, end)
            end, sent_bytes = sent[name].end, sent_bytes + piece.size
            yield None
        contents = SnapshotContents(index, sent)
        data = zstandard.compress(msgspec.json.encode(contents))
        own = self._pieces.send(writer, BytesIO(data), sha256 := hashlib.sha256(data).hexdigest(), end)
        snapshot = Snapshot(FORMAT_VERSION, own.key, position, own.start, own.end, sha256, time.time(), own.parts)
        entry = RecordBatch("snapshot_index", [None], [msgspec.json.encode(snapshot)], self._partition)
        needless = self._needless(snapshot, [own, *sent.values()], start)
        yield Upload(snapshot, contents, [entry, self._pieces.deletion(needless)], sent_bytes + len(data))

    def fetch(self, held: dict[str, Sent], wanted: dict[str, Piece], folder: Path, drafts: Path) -> Iterator[Sent]:
        """Put these pieces in a partition's folder, with a step for each."""
        for name in wanted.keys() - held.keys():
            raise DamagedDataError(f"{folder / name} is missing")
        return self._pieces.fetch({held[name]: (it.sha256, folder / name) for name, it in wanted.items()}, drafts)

    def download(self, snapshot: Snapshot, file: Path) -> None:
        """One that is one file. If it does not come whole, no file is left."""
        start = max(snapshot.start, self._cluster.starts([self._files])[self._files])
        with file.open("wb") as out:
            for batch in read_between(self._cluster, {self._files: start}, {self._files: snapshot.end}, 16):
                out.writelines(each.value() or b"" for each in batch if each.key() == snapshot.key.encode())
        if digest_of(file) != snapshot.sha256:
            file.unlink()
            raise DamagedDataError(f"the snapshot at offset {snapshot.position} is damaged")

    def trim(self) -> None:
        """Delete the ledger records and the whole files that the kept snapshots have made needless."""
        kept = self._kept_by_offset()
        if len(kept) == KEPT:
            files_end = self._cluster.ends([self._files])[self._files]
            self._cluster.delete_before(
                {
                    ("ledger", self._partition): min(each.position for each in kept.values()),
                    self._files: min(each.start if each.is_one_file else files_end for each in kept.values()),
                    self._index: min(kept),
                }
            )

    def _needless(self, new: Snapshot, its_own: list[Sent], start: int) -> set[bytes]:
        """The keys of the snapshot that is no longer kept, and of any broken upload since the last whole one."""
        earlier = self.kept()
        is_alone = new.end - start == sum(sent.parts for sent in its_own if sent.start >= start)
        last_end = max((each.end for each in earlier if not each.is_one_file), default=0)
        keys = self._pieces.keys_between(last_end, start if is_alone else new.end)
        keys.update(*map(self._keys, earlier[KEPT - 1 :]))
        return keys.difference(*map(self._keys, earlier[: KEPT - 1]), *map(Sent.keys, its_own))

    def _keys(self, snapshot: Snapshot) -> list[bytes]:
        everything = [] if snapshot.is_one_file else [snapshot.sent]
        with suppress(DamagedDataError):
            everything += self.contents(snapshot).sent.values() if everything else ()
        return [key for sent in everything for key in sent.keys()]  # noqa: SIM118

    def _kept_by_offset(self) -> dict[int, Snapshot]:
        found = {offset: _decoded(record) for offset, record in self._index_records().items()}
        latest = sorted(found, key=lambda offset: (found[offset].position, offset), reverse=True)
        return {offset: found[offset] for offset in latest[:KEPT]}

    def _index_records(self) -> dict[int, bytes]:
        """The partition's holder may trim the index while another process reads it."""
        while True:
            starts = self._cluster.starts([self._index])
            try:
                batches = read_between(self._cluster, starts, self._cluster.ends([self._index]))
                return {offset_of(message): message.value() or b"" for batch in batches for message in batch}
            except StoredDataError:
                if self._cluster.starts([self._index]) == starts:
                    raise


def _decoded(record: bytes) -> Snapshot:
    try:
        require_version(record, FORMAT_VERSION, "a snapshot")
        return msgspec.json.decode(record, type=Snapshot)
    except msgspec.DecodeError as error:
        raise StoredDataError(f"the snapshot index holds a record that mhhs did not write: {error}") from error
