"""A store's root: one SQLite database, whose commit is what makes a delivery count.

It holds the run state, and names every file that belongs to the store. A reader sees it as it was when it began.
"""

import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mhhs.errors import DamagedDataError, MhhsError, StoredDataError

FORMAT_VERSION = 1

_TABLES = (
    "CREATE TABLE run_state (key TEXT PRIMARY KEY, value BLOB NOT NULL)",
    "CREATE TABLE own (key TEXT PRIMARY KEY, value BLOB NOT NULL)",
    "CREATE TABLE inbox (name TEXT PRIMARY KEY, stamp TEXT NOT NULL, sha256 TEXT NOT NULL)",
    "CREATE TABLE taken (sha256 TEXT PRIMARY KEY, name TEXT NOT NULL, delivery INTEGER NOT NULL)",
    "CREATE TABLE results (file TEXT PRIMARY KEY, name TEXT NOT NULL, run TEXT, delivery INTEGER NOT NULL)",
    "CREATE INDEX results_of_run ON results (run)",
)
_SECOND_INDEXES = [f"CREATE INDEX IF NOT EXISTS {table}_keys_again ON {table} (key)" for table in ("run_state", "own")]
"""Any writer adds them. SQLite keeps them up to date for a release that does not know of them."""

_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
_LAST_CHARACTER = "\U0010ffff"


class Database:
    """It is in one transaction from its opening."""

    def __init__(self, path: Path, *, writing: bool) -> None:
        self.path, self.own = path, KeyedTable(self, "own")
        self._indexes: dict[str, list[str]] = {}
        is_frozen = not writing and not os.access(path.parent, os.W_OK) and not Path(f"{path}-wal").exists()
        with self._explained():
            uri = f"{path.resolve().as_uri()}?immutable={int(is_frozen)}"
            self._connection = sqlite3.connect(uri, isolation_level=None, check_same_thread=False, uri=True, timeout=30)
        try:
            self.is_new = self._begin(writing)
        except BaseException:
            self.close()
            raise

    def rows(self, query: str, *arguments: object) -> list[Any]:
        with self._explained():
            return self._connection.execute(query, arguments).fetchall()

    def insert(self, table: str, rows: Sequence[tuple[object, ...]]) -> None:
        for row in rows:
            self.rows(f"INSERT OR REPLACE INTO {table} VALUES ({', '.join('?' * len(row))})", *row)

    def indexes(self, table: str) -> list[str]:
        if table not in self._indexes:
            found = self.rows("SELECT name FROM sqlite_master WHERE type = 'index' AND tbl_name = ?", table)
            self._indexes[table] = [name for (name,) in found]
        return self._indexes[table]

    def commit(self) -> bool:
        """Returns whether every reader can see it, so that the files which it no longer names may be deleted."""
        self.rows("COMMIT")
        try:
            self.rows("PRAGMA busy_timeout = 0")
            ((is_busy, _, _),) = self.rows("PRAGMA wal_checkpoint(TRUNCATE)")
        except MhhsError:  # the commit stands, in the log
            return False
        return not is_busy

    def verify(self) -> None:
        """Reads all of it. A key is in both its table and an index, so damage to either shows."""
        for (fault,) in self.rows("PRAGMA integrity_check(1)"):
            if fault != "ok":
                raise self.damaged(" ".join(fault.split()))

    def damaged(self, cause: str) -> DamagedDataError:
        return DamagedDataError(f"{self.path} is damaged: {cause}. Restore a backup.")

    def rollback(self) -> None:
        self._indexes.clear()  # this transaction may have made some
        with self._explained():
            self._connection.rollback()

    def close(self) -> None:
        self._connection.close()

    def _begin(self, writing: bool) -> bool:
        if writing:
            for pragma in ("page_size = 16384", "journal_mode = WAL", "synchronous = FULL"):
                self.rows(f"PRAGMA {pragma}")
        self.rows("BEGIN IMMEDIATE" if writing else "BEGIN")
        ((version,),) = self.rows("PRAGMA user_version")
        if version > FORMAT_VERSION:
            raise StoredDataError(
                f"{self.path.parent} has format version {version}, and this release reads up to {FORMAT_VERSION}. "
                "Upgrade mhhs."
            )
        if writing and not version:
            for statement in (*_TABLES, f"PRAGMA user_version = {FORMAT_VERSION}"):
                self.rows(statement)
        for statement in _SECOND_INDEXES if writing else ():
            self.rows(statement)
        return not version

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except UnicodeDecodeError as error:  # SQLite's complaint quotes the damaged name
            raise self.damaged("a name in it is not text") from error
        except sqlite3.DatabaseError as error:
            if getattr(error, "sqlite_errorcode", 0) & 0xFF in _DAMAGE:
                raise self.damaged(str(error)) from error
            if isinstance(error, sqlite3.OperationalError):
                raise MhhsError(f"{self.path} cannot be used: {error}. Check the disk's space and access.") from error
            raise


class KeyedTable:
    """Bytes by key, in one table of the database.

    SQLite has no checksums, and a key that damage has hidden would seem never to have been put. So each is looked up
    in two indexes.
    """

    def __init__(self, database: Database, table: str) -> None:
        self._database, self._table = database, table

    def get(self, key: str) -> bytes | None:
        if not (found := self._indexed("key = ?", key)):
            return None
        rows = self._database.rows(f"SELECT key, value FROM {self._table} WHERE rowid = ?", found[0][1])
        if not rows or rows[0][0] != key:
            raise self._database.damaged(f'its value "{key}" is lost')
        value: bytes = rows[0][1]
        return value

    def put(self, key: str, value: bytes) -> None:
        self._database.insert(self._table, [(key, value)])

    def delete(self, key: str) -> None:
        self._database.rows(f"DELETE FROM {self._table} WHERE key = ?", key)

    def keys(self, prefix: str) -> list[str]:
        return [key for key, _ in self._indexed("key >= ? AND key < ?", prefix, prefix + _LAST_CHARACTER)]

    def _indexed(self, condition: str, *arguments: str) -> list[tuple[str, int]]:
        """Each key, and the number of its row."""
        database, table = self._database, self._table
        first, *others = (
            database.rows(f'SELECT key, rowid FROM {table} INDEXED BY "{index}" WHERE {condition}', *arguments)
            for index in database.indexes(table)
        )
        if any(other != first for other in others):
            raise database.damaged(f"its indexes of {table} disagree")
        return first
