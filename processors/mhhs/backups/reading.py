"""Reading a backup."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

from mhhs.backups.index import LEDGER, BackupIndex, file_of
from mhhs.backups.writing import copy_pieces
from mhhs.errors import StoredDataError
from mhhs.files import digest_of
from mhhs.ledger.storage.pieces import Piece


@dataclass(frozen=True)
class Backup:
    folder: Path
    index: BackupIndex

    def checked(self) -> Self:
        for name, piece in self.index.files().items():
            require_file(self.folder / name, piece.sha256)
        return self

    def path(self, kind: str, piece: Piece) -> Path:
        return self.folder / file_of(kind, piece)

    def copy_ledger(self, partition: int, target: Path) -> None:
        """The pieces alone. Open them with the partition's entry in the index."""
        copy_pieces(self.folder / LEDGER / str(partition), self.index.ledgers[partition].files(), target)


def require_file(path: Path, sha256: str | None) -> None:
    if not path.is_file() or digest_of(path) != sha256:
        raise StoredDataError(f"{path} is missing or damaged. Use another backup.")
