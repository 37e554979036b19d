"""A partition as release 0.1 kept it, and its snapshots: one SQLite file."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import msgspec
import zstandard

from mhhs import files
from mhhs.errors import DamagedDataError
from mhhs.ledger.storage.pages import PageStore

_SQLITE_PAGE_BYTES = 32768
_PAGES_IN_SERIES = 1 << 32


def unpack(archive: Path, folder: Path, durable: bool = True) -> None:
    """Make a partition's folder, which appears whole or not at all, in place of any that is there."""
    draft = folder.with_name(f"{folder.name}.new")
    shutil.rmtree(draft, ignore_errors=True)
    try:
        _from_sqlite(archive, draft, durable)
        shutil.rmtree(folder, ignore_errors=True)
        draft.replace(folder)
    except (sqlite3.DatabaseError, zstandard.ZstdError) as error:
        raise DamagedDataError(f"{archive} is damaged: {error}") from error
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    if durable:
        files.flush(folder.parent)


def _from_sqlite(archive: Path, folder: Path, durable: bool) -> None:
    """Format 1 has the same facts and pages, all in one database. Opening it also rolls back an unfinished commit."""
    decompress = zstandard.ZstdDecompressor().decompress
    with closing(sqlite3.connect(archive)) as database, closing(PageStore(folder, durable)) as store:
        facts = database.execute("SELECT name, json FROM facts").fetchall()
        if archive.stat().st_size % _SQLITE_PAGE_BYTES:  # SQLite would read the missing end as zeros
            raise DamagedDataError(f"{archive} is damaged: it has been cut short")
        for name, data in facts:
            store.put_fact(name, msgspec.Raw(decompress(data)))
        listed = database.execute("SELECT id, name FROM series").fetchall()
        for number, name in listed:
            first = number * _PAGES_IN_SERIES
            query = "SELECT id - ?1, data FROM pages WHERE id >= ?1 AND id < ?2 ORDER BY id"
            pages = (
                (page, decompress(data)) for page, data in database.execute(query, (first, first + _PAGES_IN_SERIES))
            )
            store.put_pages(name, pages, replaceable=store.fact(name, msgspec.Raw) is not None)
        store.commit()
