"""Which files of a folder a store has not seen."""

import hashlib
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from mhhs.errors import InputError
from mhhs.files import digest_of
from mhhs.formats.folder.listing import FolderEntry, list_folder
from mhhs.formats.folder.partitions import cells_in_name
from mhhs.store.store import Store

_LISTS = "disconnections"
LIST_KEYS = f"{_LISTS}/"
_MOST_TOLD = 10


class _Seen(NamedTuple):
    name: str
    stamp: str
    sha256: str


class NewFiles:
    """A file is known by its name and content. The content is read only if the file's size or times have changed."""

    def __init__(self, store: Store, folder: Path, work_dir: Path) -> None:
        self._store, self._seen, self.notes = store, dict[Path, _Seen](), list[str]()
        self.new: list[FolderEntry] = []
        """With what cannot be read, so that it is named."""
        known = {row[0]: _Seen(*row) for row in store.database.rows("SELECT name, stamp, sha256 FROM inbox")}
        listed = list_folder(folder)
        names = {entry.name for entry in listed}
        for entry in listed:
            if entry.excuse or not entry.path.is_file():
                self.new.append(entry)
            elif (before := known.get(entry.name)) is None or before.stamp != _stamp(entry.path):
                self._look_into(entry, before, names)
        self.notes[_MOST_TOLD:] = [f"And {len(self.notes) - _MOST_TOLD:,} more files likewise."] * (
            len(self.notes) > _MOST_TOLD
        )
        self.entries = sorted([*self.new, *self._earlier_lists(work_dir)], key=lambda entry: entry.name)

    def remember(self, used: Collection[Path]) -> list[str]:
        """Returns the names of the new files that were used. One that was not is looked at again next time."""
        taken = [entry for entry in self.new if entry.path in used]
        for entry in taken:
            seen = self._seen[entry.path]
            if seen.stamp != _stamp(entry.path):
                raise InputError(f"{entry.path} changed while it was being read. Try again when it has been written.")
            self._store.database.insert("inbox", [seen])
            self._store.database.insert("taken", [(seen.sha256, seen.name, self._store.memory.deliveries + 1)])
            if entry.table == _LISTS:
                self._store.own.put(LIST_KEYS + entry.name, entry.path.read_bytes())
        return [entry.name for entry in taken]

    def _look_into(self, entry: FolderEntry, before: _Seen | None, names: set[str]) -> None:
        database = self._store.database
        self._seen[entry.path] = seen = _Seen(entry.name, _stamp(entry.path), digest_of(entry.path))
        if before and before.sha256 == seen.sha256:
            database.insert("inbox", [seen])
            return
        for name, delivery in database.rows("SELECT name, delivery FROM taken WHERE sha256 = ?", seen.sha256):
            if entry.table and cells_in_name(entry.table, name) != cells_in_name(entry.table, entry.name):
                continue  # the names of their folders make them other rows
            same = f"{entry.name} has the same content as {name} had in delivery {delivery}"
            if before is None and name not in names and entry.table != _LISTS:
                self.notes.append(f"{same}, so it was taken to have been moved, and was not read again.")
                database.insert("inbox", [seen])
                return
            self.notes.append(
                f"Warning: {same}. It was taken in again, so it wins over later values that have no time."
            )
        self.new.append(entry)

    def _earlier_lists(self, work_dir: Path) -> list[FolderEntry]:
        """An event's list is that of all its files together, so a new one is read with copies of the earlier ones."""
        new, copies = {entry.name for entry in self.new if entry.table == _LISTS}, []
        for number, name in enumerate(names_of_kept_lists(self._store) if new else ()):
            if name not in new:
                copy = work_dir / f"{number}-{Path(name).name}"
                copies.append(FolderEntry(copy, name, _LISTS, copy.write_bytes(kept_list(self._store, name))))
        return copies


def names_of_kept_lists(store: Store) -> list[str]:
    return [key.removeprefix(LIST_KEYS) for key in store.own.keys(LIST_KEYS)]


def kept_list(store: Store, name: str) -> bytes:
    """The store's copy of a file of disconnections."""
    data = store.own.get(LIST_KEYS + name) or b""
    if not store.database.rows("SELECT 1 FROM taken WHERE sha256 = ?", hashlib.sha256(data).hexdigest()):
        raise store.database.damaged(f"its copy of {name} does not match its checksum")
    return data


def _stamp(path: Path) -> str:
    status = path.stat()
    return f"{status.st_size} {status.st_ino} {status.st_mtime_ns} {status.st_ctime_ns}"
