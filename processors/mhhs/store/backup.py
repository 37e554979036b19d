"""Copying a store into a backup, as its last delivery left it. A writer may go on meanwhile."""

import shutil
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import polars as pl

from mhhs import blocks
from mhhs.backups.index import RESULTS, BackupIndex, Result, StorePart
from mhhs.backups.rows import Row, add_rows, add_state
from mhhs.backups.writing import BackupMade, BackupWriter, copy_pieces
from mhhs.errors import DamagedDataError, InputError
from mhhs.store.database import FORMAT_VERSION, Database
from mhhs.store.inbox import LIST_KEYS, kept_list, names_of_kept_lists
from mhhs.store.memory import MEMORY_KEY
from mhhs.store.results import CHECKSUM_KEYS
from mhhs.store.store import Store
from mhhs.store.tallies import STAMP_KEY

_NOT_BLOCKS = (MEMORY_KEY, LIST_KEYS, CHECKSUM_KEYS, STAMP_KEY)
"""How the keys begin of the store's own values that are in another form."""


def back_up(path: Path, folder: Path, *, verify: bool = True, on_cut: Callable[[], None] = lambda: None) -> BackupMade:
    if folder.resolve().is_relative_to(path.resolve()):
        raise InputError(f"{folder} is within the store, and would be lost with it. Give another folder.")
    with Store.reading(path) as store, BackupWriter.into(folder, store.memory.identity, verify=verify) as writer:
        memory, taken_at = store.memory, datetime.now(UTC).replace(microsecond=0)
        on_cut()
        _verify_database(store)
        for partition, pieces in enumerate(memory.ledgers):
            writer.add_ledger(partition, pieces, partial(copy_pieces, store.ledger_folder(partition)))
        tables = {name: add_rows(writer, _rows(store.database, name)) for name in own_tables(store.database)}
        index = BackupIndex(
            source=memory.identity,
            taken_at=taken_at,
            received_by=memory.positions.received_at,
            ledgers=memory.ledgers,
            run_state=add_state(writer, store.state),
            host=StorePart(FORMAT_VERSION, tables, list(_results(store, writer)), memory.options.flags()),
        )
        return writer.finish(index)


def own_tables(database: Database) -> list[str]:
    """All but the run state, which a stack has too."""
    return [
        name for (name,) in database.rows("SELECT name FROM sqlite_master WHERE type = 'table'") if name != "run_state"
    ]


def _verify_database(store: Store) -> None:
    """Or a damaged value would replace the whole one in the earlier backup."""
    store.database.verify()
    for name in names_of_kept_lists(store):
        kept_list(store, name)
    for table in (store.state, store.own):
        for key in table.keys(""):
            try:
                if table is store.state or not key.startswith(_NOT_BLOCKS):
                    blocks.checked_body(table.get(key) or b"")
            except DamagedDataError as error:
                raise store.database.damaged(f'its value "{key}" does not match its checksum') from error


def _rows(database: Database, table: str) -> Iterator[Row]:
    """In the order written, and one at a time, as some are large."""
    for (number,) in database.rows(f"SELECT rowid FROM {table} ORDER BY rowid"):
        yield from database.rows(f"SELECT * FROM {table} WHERE rowid = ?", number)


def _results(store: Store, writer: BackupWriter) -> Iterator[Result]:
    """A file is not read if it is as the earlier backup found it."""
    host = writer.earlier and writer.earlier.host
    earlier = {result.file: result for result in (host.results if isinstance(host, StorePart) else ())}
    for file, name, run, _ in store.results.all_files():
        path, kept, recorded = store.results.folder / file, earlier.get(file), store.results.checksum(file)
        try:
            status = path.stat()
            is_same = kept and (kept.piece.size, kept.modified_ns) == (status.st_size, status.st_mtime_ns)
            if not (kept and is_same and writer.has(RESULTS, kept.piece)):
                shutil.copyfile(path, draft := writer.draft())
                if not recorded:
                    pl.read_parquet(draft, glob=False, hive_partitioning=False)  # the only test that there is
                kept = Result(file, name, run, writer.add_draft(RESULTS, draft), status.st_mtime_ns)
        except (FileNotFoundError, pl.exceptions.PolarsError) as error:
            raise _not_backed_up(path) from error
        if recorded and kept.piece.sha256 != recorded:
            raise _not_backed_up(path)
        yield kept


def _not_backed_up(path: Path) -> DamagedDataError:
    return DamagedDataError(f"{path} is missing or damaged, so no backup was made.")
