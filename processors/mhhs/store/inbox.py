"""Which files of a folder a store has not seen."""

import hashlib
from collections.abc import Collection
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from mhhs.errors import InputError
from mhhs.files import digest_of
from mhhs.formats.folder.listing import FolderEntry, list_folder, table_of
from mhhs.formats.folder.partitions import cells_in_name
from mhhs.formats.tables.compressed import is_gzipped, unzipped_pieces
from mhhs.store.store import Store

_LISTS = "disconnections"
LIST_KEYS = f"{_LISTS}/"
_UNORDERED = (_LISTS, "calendar")
"""The tables in which a later delivery does not overrule an earlier one."""
_MOST_TOLD = 10


class _Seen(NamedTuple):
    name: str
    stamp: str
    sha256: str
    """Of what it unzips to, if it is gzipped."""


class NewFiles:
    """A file is known by its name and content. The content is read only if the file's size or times have changed."""

    def __init__(self, store: Store, folder: Path, work_dir: Path) -> None:
        self._store, self._seen = store, dict[Path, _Seen]()
        self._warnings, self._moves = list[str](), list[str]()
        self._digests: dict[Path, set[str]] = {}
        """A gzipped file is known by its own bytes too, which are all that an earlier release recorded."""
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
        self.notes = [*_first_few(self._warnings), *_first_few(self._moves)]
        self.entries = sorted([*self.new, *self._earlier_lists(work_dir)], key=lambda entry: entry.name)

    def remember(self, used: Collection[Path]) -> list[str]:
        """Returns the names of the new files that were used. One that was not is looked at again next time."""
        taken = [entry for entry in self.new if entry.path in used]
        for entry in taken:
            seen = self._seen[entry.path]
            if seen.stamp != _stamp(entry.path):
                raise InputError(f"{entry.path} changed while it was being read. Try again when it has been written.")
            self._store.database.insert("inbox", [seen])
            delivery = self._store.memory.deliveries + 1
            self._store.database.insert("taken", [(it, seen.name, delivery) for it in self._digests[entry.path]])
            if entry.table == _LISTS:
                self._store.own.put(LIST_KEYS + entry.name, entry.path.read_bytes())
        return [entry.name for entry in taken]

    def _look_into(self, entry: FolderEntry, before: _Seen | None, names: set[str]) -> None:
        stamp, own = _stamp(entry.path), digest_of(entry.path)
        self._seen[entry.path] = seen = _Seen(entry.name, stamp, _unzipped_digest(entry) or own)
        self._digests[entry.path] = digests = {own, seen.sha256}
        if before and before.sha256 in digests:
            self._store.database.insert("inbox", [seen])
            return
        if twin := self._last_taken_as(entry, digests):
            name, delivery = twin
            same = f"{entry.name} has the same content as {name} had in delivery {delivery}"
            if before is None and name not in names and entry.table != _LISTS:
                self._moves.append(f"{same}, so it was taken to have been moved, and was not read again.")
                self._store.database.insert("inbox", [seen])
                return
            self._warnings.append(
                f"Warning: {same}. It was taken in again, so it wins over later values that have no time."
            )
        elif before and (later := self._later_file(entry, before)):
            self._warnings.append(
                f"Warning: {entry.name} has changed. All of it was taken in again, so even its old rows may win over "
                f"those that have come since, as in {later}."
            )
        self.new.append(entry)

    def _last_taken_as(self, entry: FolderEntry, digests: set[str]) -> tuple[str, int] | None:
        """The name and delivery of a file that gave the same rows."""
        query = "SELECT name, delivery FROM taken WHERE sha256 = ?"
        found = (row for digest in digests for row in self._store.database.rows(query, digest))
        return max((row for row in found if _means_the_same(row[0], entry)), key=lambda row: row[1], default=None)

    def _later_file(self, entry: FolderEntry, before: _Seen) -> str | None:
        """Another of its kind that was taken in since it last was."""
        for (own,) in self._store.database.rows("SELECT delivery FROM taken WHERE sha256 = ?", before.sha256):
            name, delivery = self._last_of_each_table.get(entry.table, (None, 0))
            if delivery > own and name != entry.name and entry.table not in _UNORDERED:
                return name
        return None

    @cached_property
    def _last_of_each_table(self) -> dict[str | None, tuple[str | None, int]]:
        rows = self._store.database.rows("SELECT name, delivery FROM taken ORDER BY delivery, name")
        return {table_of(name): (name, delivery) for name, delivery in rows}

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


def _first_few(notes: list[str]) -> list[str]:
    more = len(notes) - _MOST_TOLD
    return notes[:_MOST_TOLD] + [f"And {more:,} more files likewise."] * (more > 0)


def _means_the_same(name: str, entry: FolderEntry) -> bool:
    """The same bytes are other rows under the name of another table, or of another partition."""
    if not (table := entry.table):
        return True
    return table_of(name) in (None, table) and cells_in_name(table, name) == cells_in_name(table, entry.name)


def _unzipped_digest(entry: FolderEntry) -> str | None:
    """None if the file is not gzipped, or is damaged. Reading it will then say so."""
    if is_gzipped(entry.path):
        with suppress(InputError):
            digest = hashlib.sha256()
            for piece in unzipped_pieces(entry.path, entry.name):
                digest.update(piece)
            return digest.hexdigest()
    return None


def _stamp(path: Path) -> str:
    status = path.stat()
    return f"{status.st_size} {status.st_ino} {status.st_mtime_ns} {status.st_ctime_ns}"
