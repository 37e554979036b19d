"""A partition as one file, for a snapshot or a backup: a tar of its index and pieces, or release 0.1's SQLite file."""

import shutil
import sqlite3
import tarfile
from contextlib import closing
from io import BytesIO
from pathlib import Path

import msgspec
import zstandard

from mhhs import files
from mhhs.errors import DamagedDataError
from mhhs.ledger.storage import pieces
from mhhs.ledger.storage.pages import PageStore
from mhhs.ledger.storage.pieces import INDEX, PieceIndex

_SQLITE = b"SQLite format 3\0"
_SQLITE_PAGE_BYTES = 32768
_PAGES_IN_SERIES = 1 << 32


def pack(folder: Path, index: PieceIndex, archive: Path) -> None:
    """Every piece is checked on the way."""
    text = msgspec.json.encode(index)
    with tarfile.open(archive, "w") as tar:
        tar.addfile(_member(INDEX, len(text)), BytesIO(text))
        for name, piece in index.files().items():
            pieces.verify(folder / name, piece)
            with (folder / name).open("rb") as file:
                tar.addfile(_member(name, piece.size), file)


def unpack(archive: Path, folder: Path, durable: bool = True) -> None:
    """Make a partition's folder, which appears whole or not at all, in place of any that is there."""
    draft = folder.with_name(f"{folder.name}.new")
    shutil.rmtree(draft, ignore_errors=True)
    with archive.open("rb") as file:
        is_sqlite = file.read(len(_SQLITE)) == _SQLITE
    try:
        (_from_sqlite if is_sqlite else _from_tar)(archive, draft, durable)
        shutil.rmtree(folder, ignore_errors=True)
        draft.replace(folder)
    except (tarfile.TarError, KeyError, sqlite3.DatabaseError, zstandard.ZstdError) as error:
        raise DamagedDataError(f"{archive} is damaged: {error}") from error
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    if durable:
        files.flush(folder.parent)


def _member(name: str, size: int) -> tarfile.TarInfo:
    member = tarfile.TarInfo(name)
    member.size = size
    return member


def _from_tar(archive: Path, folder: Path, durable: bool) -> None:
    """Only the files that the index names are taken out, so an archive cannot write anywhere else."""
    with tarfile.open(archive, "r:") as tar:
        members = {member.name: member for member in tar}
        text = (tar.extractfile(members[INDEX]) or BytesIO()).read()
        folder.mkdir(parents=True)
        for name, piece in PieceIndex.of(text, archive).files().items():
            (folder / name).parent.mkdir(exist_ok=True)
            with (folder / name).open("wb") as file:
                shutil.copyfileobj(tar.extractfile(members[name]) or BytesIO(), file)
            pieces.verify(folder / name, piece)
            if durable:
                files.flush(folder / name)
    files.replace_whole(folder / INDEX, text, durable)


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
