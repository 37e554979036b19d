"""A partition's file: one SQLite database of compressed pages, changed in one transaction between commits."""

import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TypeVar

import msgspec
import zstandard

from mhhs.errors import DamagedDataError, MhhsError, StoredDataError

FORMAT_VERSION = 1

Fact = TypeVar("Fact")

_TABLES = (
    "CREATE TABLE facts (name TEXT PRIMARY KEY, json BLOB NOT NULL)",
    "CREATE TABLE series (id INTEGER PRIMARY KEY AUTOINCREMENT, name TEXT NOT NULL UNIQUE)",
    "CREATE TABLE pages (id INTEGER PRIMARY KEY, data BLOB NOT NULL)",
)
_FILE_PAGE_BYTES = 32768
_PAGE_BITS = 32
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


class Store:
    """Named JSON facts, and named series of numbered pages. Each page has a checksum."""

    def __init__(self, path: Path, durable: bool) -> None:
        self.path = path
        self._compressor = zstandard.ZstdCompressor(level=1, write_checksum=True)
        self._decompressor = zstandard.ZstdDecompressor()
        path.parent.mkdir(parents=True, exist_ok=True)
        with self._explained():
            self._db = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
        try:
            self._open(durable)
        except BaseException:
            self._db.close()
            raise

    def _open(self, durable: bool) -> None:
        with self._explained():
            self._db.execute(f"PRAGMA page_size = {_FILE_PAGE_BYTES}")
            self._db.execute("PRAGMA cache_size = -16384")
            self._db.execute(f"PRAGMA synchronous = {'FULL' if durable else 'OFF'}")
            version = self._db.execute("PRAGMA user_version").fetchone()[0]
            if version > FORMAT_VERSION:
                raise StoredDataError(
                    f"{self.path} has format version {version}, and this release reads up to {FORMAT_VERSION}. "
                    "Upgrade mhhs."
                )
            if self.path.stat().st_size % _FILE_PAGE_BYTES:  # SQLite would read the missing end as zeros
                raise DamagedDataError(f"{self.path} is damaged: it has been cut short")
            if version == 0:
                self._db.executescript(f"BEGIN; {'; '.join(_TABLES)}; PRAGMA user_version = {FORMAT_VERSION}; COMMIT")
            self._series: dict[str, int] = dict(self._db.execute("SELECT name, id FROM series"))

    def fact(self, name: str, kind: type[Fact]) -> Fact | None:
        with self._explained():
            row = self._db.execute("SELECT json FROM facts WHERE name = ?", (name,)).fetchone()
            return msgspec.json.decode(self._decompressor.decompress(row[0]), type=kind) if row else None

    def fact_names(self, prefix: str) -> list[str]:
        with self._explained():
            return [
                name for (name,) in self._db.execute("SELECT name FROM facts ORDER BY name") if name.startswith(prefix)
            ]

    def put_fact(self, name: str, value: object) -> None:
        with self._writing():
            data = self._compressor.compress(msgspec.json.encode(value))
            self._db.execute("INSERT OR REPLACE INTO facts VALUES (?, ?)", (name, data))

    def put_pages(self, series: str, pages: Iterable[tuple[int, bytes | memoryview]]) -> None:
        with self._writing():
            if series not in self._series:
                added = self._db.execute("INSERT INTO series (name) VALUES (?)", (series,))
                self._series[series] = added.lastrowid or 0
            base, compress = self._series[series] << _PAGE_BITS, self._compressor.compress
            rows = ((base + number, compress(data)) for number, data in pages)
            self._db.executemany("INSERT OR REPLACE INTO pages VALUES (?, ?)", rows)

    def pages(self, series: str, numbers: list[int]) -> list[bytes]:
        """These pages, which must exist. The numbers ascend."""
        query = "SELECT data FROM pages WHERE id IN (SELECT value + ? FROM json_each(?)) ORDER BY id"
        with self._explained():
            base, decompress = self._series.get(series, 0) << _PAGE_BITS, self._decompressor.decompress
            rows = self._db.execute(query, (base, msgspec.json.encode(numbers).decode()))
            found = [decompress(data) for (data,) in rows]
        if len(found) != len(numbers):
            raise DamagedDataError(f"{self.path} is damaged: pages of {series} are missing")
        return found

    def all_pages(self, series: str) -> Iterator[tuple[int, bytes]]:
        base = self._series.get(series, 0) << _PAGE_BITS
        query = "SELECT id, data FROM pages WHERE id >= ? AND id < ? ORDER BY id"
        with self._explained():
            for key, data in self._db.execute(query, (base, base + (1 << _PAGE_BITS))):
                yield key - base, self._decompressor.decompress(data)

    def drop(self, prefix: str) -> None:
        """Delete every fact and series whose name begins so. New pages reuse the space."""
        with self._writing():
            self._db.execute("DELETE FROM facts WHERE substr(name, 1, ?) = ?", (len(prefix), prefix))
            for name in [name for name in self._series if name.startswith(prefix)]:
                base = self._series.pop(name) << _PAGE_BITS
                self._db.execute("DELETE FROM pages WHERE id >= ? AND id < ?", (base, base + (1 << _PAGE_BITS)))
                self._db.execute("DELETE FROM series WHERE name = ?", (name,))

    def commit(self) -> None:
        with self._explained():
            self._db.commit()

    def copy_to(self, path: Path) -> None:
        """Write a copy of the file, which must have no transaction open, and check every checksum in the copy."""
        with self._explained(), closing(sqlite3.connect(path)) as copy:
            self._db.backup(copy)
            for (data,) in copy.execute("SELECT json FROM facts UNION ALL SELECT data FROM pages"):
                self._decompressor.decompress(data)

    def close(self) -> None:
        self._db.close()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        with self._explained():
            if not self._db.in_transaction:
                self._db.execute("BEGIN IMMEDIATE")
            yield

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except zstandard.ZstdError as error:
            raise DamagedDataError(f"{self.path} is damaged: {error}") from error
        except sqlite3.DatabaseError as error:
            if getattr(error, "sqlite_errorcode", 0) & 0xFF in _DAMAGE:
                raise DamagedDataError(f"{self.path} is damaged: {error}") from error
            if isinstance(error, sqlite3.OperationalError):
                raise MhhsError(f"{self.path} cannot be used: {error}. Check the disk's space and access.") from error
            raise
