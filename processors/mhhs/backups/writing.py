"""Writing a backup into a folder. An earlier one there stays whole until the new index has replaced its own."""

import hashlib
import shutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple, Self

from filelock import FileLock, Timeout

from mhhs import checked_json, files
from mhhs.backups.index import INDEX, LEDGER, SUFFIXES, BackupIndex, file_of, read_index
from mhhs.errors import DamagedDataError, InputError
from mhhs.ledger.storage.pieces import Piece, PieceIndex

LOCK = "backup.lock"

_DRAFTS = ".drafts"
_PRIVATE = 0o700

CopyPieces = Callable[[dict[str, Piece], Path], None]
"""Puts pieces of a ledger partition in a folder, each under the name that its index gives."""


class BackupMade(NamedTuple):
    backup: BackupIndex
    copied_bytes: int

    @property
    def size_bytes(self) -> int:
        return sum(piece.size for piece in self.backup.files().values())


class BackupWriter:
    def __init__(self, folder: Path, earlier: BackupIndex | None, verify: bool) -> None:
        self.folder, self.earlier, self._verify = folder, earlier, verify
        self._copied_bytes = 0
        self._whole: set[str] = set()
        self._changed_folders: set[Path] = set()

    @classmethod
    @contextmanager
    def into(cls, folder: Path, source: str, *, verify: bool = True) -> Iterator[Self]:
        """Without `verify`, a file that is there is trusted if it has the right size."""
        existed = folder.exists()
        _earlier(folder, source)
        folder.mkdir(_PRIVATE, parents=True, exist_ok=True)
        with ExitStack() as held:
            try:
                held.enter_context(FileLock(folder / LOCK).acquire(blocking=False))
            except Timeout:
                raise InputError(f"another backup is being written to {folder}. Wait for it to end.") from None
            writer = cls(folder, _earlier(folder, source), verify)
            try:
                if writer.earlier is None:
                    with suppress(OSError):  # it is another user's, or its disk has no modes
                        folder.chmod(_PRIVATE)
                shutil.rmtree(folder / _DRAFTS, ignore_errors=True)
                (folder / _DRAFTS).mkdir()
                yield writer
            finally:
                with suppress(OSError):  # the next backup tidies up
                    writer._sweep()
                    if not (folder / INDEX).exists():
                        held.close()
                        (folder / LOCK).unlink(missing_ok=True)
                        if not existed:
                            folder.rmdir()

    def draft(self) -> Path:
        """A new name on the backup's disk, for a file or a folder that need not last."""
        return self.folder / _DRAFTS / uuid.uuid4().hex

    def has(self, kind: str, piece: Piece) -> bool:
        return self._has(file_of(kind, piece), piece)

    def add_bytes(self, kind: str, data: bytes) -> Piece:
        piece = Piece(hashlib.sha256(data).hexdigest(), len(data))
        if not self.has(kind, piece):
            (draft := self.draft()).write_bytes(data)
            self._place(draft, file_of(kind, piece), piece)
        return piece

    def add_draft(self, kind: str, draft: Path) -> Piece:
        piece = Piece(files.digest_of(draft), draft.stat().st_size)
        if not self.has(kind, piece):
            self._place(draft, file_of(kind, piece), piece)
        draft.unlink(missing_ok=True)
        return piece

    def add_ledger(self, partition: int, index: PieceIndex, fetch: CopyPieces) -> None:
        within, fetched = f"{LEDGER}/{partition}", self.draft()
        lacking = {name: piece for name, piece in index.files().items() if not self._has(f"{within}/{name}", piece)}
        fetch(lacking, fetched)
        for name, piece in lacking.items():
            if not (fetched / name).is_file() or files.digest_of(fetched / name) != piece.sha256:
                raise DamagedDataError(f"{within}/{name} is missing or damaged, so no backup was made.")
            self._place(fetched / name, f"{within}/{name}", piece)

    def finish(self, index: BackupIndex) -> BackupMade:
        assert index.files().keys() <= self._whole, "the index names a file that was neither found nor added"
        for folder in self._changed_folders:
            files.flush(folder)
        files.replace_whole(self.folder / INDEX, checked_json.encode(index))
        files.flush(self.folder.absolute().parent)
        return BackupMade(index, self._copied_bytes)

    def _has(self, name: str, piece: Piece) -> bool:
        path = self.folder / name
        is_there = name not in self._whole and path.is_file() and path.stat().st_size == piece.size
        if is_there and (not self._verify or files.digest_of(path) == piece.sha256):
            self._whole.add(name)
        return name in self._whole

    def _place(self, draft: Path, name: str, piece: Piece) -> None:
        (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        files.flush(draft)
        draft.replace(self.folder / name)
        self._whole.add(name)
        self._changed_folders.update(self.folder / parent for parent in Path(name).parents)
        self._copied_bytes += piece.size

    def _sweep(self) -> None:
        """Delete our files that the index on the disk does not name, be it the new one or the earlier."""
        index = read_index(self.folder) if (self.folder / INDEX).exists() else None
        named = {self.folder / name for name in (index.files() if index else ())}
        shutil.rmtree(self.folder / _DRAFTS, ignore_errors=True)
        (self.folder / f".{INDEX}.new").unlink(missing_ok=True)
        for kind, suffix in SUFFIXES.items():
            for file in {*(self.folder / kind).rglob(f"{'[0-9a-f]' * 64}{suffix}")} - named:
                file.unlink()
            for folder in sorted((self.folder / kind).glob("**/"), reverse=True):
                if not any(folder.iterdir()):
                    folder.rmdir()


def copy_pieces(source: Path, pieces: dict[str, Piece], target: Path) -> None:
    """A `CopyPieces` from a partition's folder."""
    for name in pieces:
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        try:
            shutil.copyfile(source / name, target / name)
        except FileNotFoundError:
            raise DamagedDataError(f"{source / name} is missing.") from None


def _earlier(folder: Path, source: str) -> BackupIndex | None:
    """A folder with a lock and no index is of a first backup that was killed, whose files can be used."""
    if not (folder / INDEX).exists():
        if folder.is_file() or (folder.exists() and any(folder.iterdir()) and not (folder / LOCK).exists()):
            raise InputError(f"{folder} is not an empty folder, and holds no backup. Give a new one.")
        return None
    if (index := read_index(folder)) is None:
        raise InputError(f"{folder} holds a backup by release 0.1, which cannot be added to. Give a new folder.")
    if index.source != source:
        raise InputError(f"{folder} holds a backup of another store or stack. Give each a folder of its own.")
    return index
