"""A ledger partition's snapshots as an index and its pieces. Backup and restore know them in no other way."""

import shutil
from collections import deque
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from mhhs.backups.writing import CopyPieces, copy_pieces
from mhhs.errors import DamagedDataError
from mhhs.ledger.storage import format_1
from mhhs.ledger.storage.pieces import INDEX, Piece, PieceIndex
from mhhs.streaming.kafka.cluster import Cluster
from mhhs.streaming.kafka.writer import Writer
from mhhs.streaming.topics.snapshots import Snapshot, Snapshots


class CopiedSnapshot(NamedTuple):
    pieces: PieceIndex
    position: int
    """It holds the ledger's records before this offset."""
    fetch: CopyPieces


class KeptSnapshots:
    """Those that a partition has when this is made."""

    def __init__(self, cluster: Cluster, partition: int) -> None:
        self._snapshots = Snapshots(cluster, partition)
        self._kept = self._snapshots.kept()

    def newest_first(self, scratch: Path) -> Iterator[CopiedSnapshot]:
        """Each can be fetched from until the next is asked for. `scratch` is a name that this may use meanwhile."""
        for snapshot in self._kept:
            try:
                yield (self._unpacked if snapshot.is_one_file else self._in_kafka)(snapshot, scratch)
            except DamagedDataError:
                continue
            finally:
                shutil.rmtree(scratch, ignore_errors=True)

    def _in_kafka(self, snapshot: Snapshot, scratch: Path) -> CopiedSnapshot:
        contents = self._snapshots.contents(snapshot)

        def fetch(wanted: dict[str, Piece], folder: Path) -> None:
            deque(self._snapshots.fetch(contents.sent, wanted, folder, scratch), maxlen=0)

        return CopiedSnapshot(contents.index, snapshot.position, fetch)

    def _unpacked(self, snapshot: Snapshot, scratch: Path) -> CopiedSnapshot:
        self._snapshots.download(snapshot, file := scratch.with_suffix(".snapshot"))
        format_1.unpack(file, scratch, durable=False)
        file.unlink()
        index = PieceIndex.of((scratch / INDEX).read_bytes(), scratch)
        return CopiedSnapshot(index, snapshot.position, partial(copy_pieces, scratch))


def upload(cluster: Cluster, partition: int, folder: Path, index: PieceIndex, position: int) -> None:
    """To a stack that has no workers yet."""
    *_, whole = Snapshots(cluster, partition).upload(folder, index, position, {})
    assert whole
    Writer(cluster).send(whole.records)
