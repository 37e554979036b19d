"""A ledger partition's snapshots as an index and its pieces. Backup and restore know them in no other way."""

import shutil
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from mhhs.backups.writing import Fetch, copy_pieces
from mhhs.errors import DamagedDataError
from mhhs.ledger.storage import archives
from mhhs.ledger.storage.pieces import INDEX, PieceIndex
from mhhs.streaming.kafka.cluster import Cluster
from mhhs.streaming.topics.snapshots import Snapshots


class SnapshotPieces(NamedTuple):
    pieces: PieceIndex
    position: int
    """It holds the ledger's records before this offset."""
    fetch: Fetch


class KeptSnapshots:
    """Those that a partition has when this is made."""

    def __init__(self, cluster: Cluster, partition: int) -> None:
        self._snapshots = Snapshots(cluster, partition)
        self._kept = self._snapshots.kept()

    def newest_first(self, scratch: Path) -> Iterator[SnapshotPieces]:
        """Each can be fetched from until the next is asked for. `scratch` is a name that this may use meanwhile."""
        file = scratch.with_suffix(".snapshot")
        for snapshot in self._kept:
            try:
                if self._snapshots.download(snapshot, file):
                    archives.unpack(file, scratch, durable=False)
                    file.unlink()
                    index = PieceIndex.of((scratch / INDEX).read_bytes(), scratch)
                    yield SnapshotPieces(index, snapshot.position, partial(copy_pieces, scratch))
            except DamagedDataError:
                continue
            finally:
                shutil.rmtree(scratch, ignore_errors=True)


def upload(cluster: Cluster, partition: int, folder: Path, index: PieceIndex, position: int) -> None:
    with tempfile.TemporaryDirectory(prefix="mhhs-restore-") as scratch:
        archives.pack(folder, index, file := Path(scratch, "snapshot"))
        Snapshots(cluster, partition).upload(file, position)
