"""Making a store from a backup, in one commit."""

import shutil
from pathlib import Path

from mhhs import files
from mhhs.backups.index import RESULTS, BackupIndex, StackPart, StorePart
from mhhs.backups.reading import Backup
from mhhs.backups.rows import read_rows
from mhhs.errors import InputError, StoredDataError
from mhhs.store.backup import own_tables
from mhhs.store.database import FORMAT_VERSION
from mhhs.store.from_stack import Decoding, FromStack
from mhhs.store.memory import Memory
from mhhs.store.store import Store
from mhhs.streaming.operations import archive


def restore(path: Path, folder: Path, decoding: Decoding | None = None) -> tuple[BackupIndex, list[str]]:
    """Returns the backup's index, and remarks on what a stack had and a store has not."""
    with Store.writing(path) as store:
        if not store.database.is_new:
            raise InputError(f"{path} already holds a store, and a restore overwrites nothing. Give a new folder.")
        with archive.opened(folder) as backup:
            index, notes = backup.index, list[str]()
            for row in read_rows(backup, index.run_state):
                store.state.put(*row)
            for partition in range(index.partitions):
                backup.copy_ledger(partition, store.ledger_folder(partition))
            if isinstance(index.host, StackPart):
                notes = FromStack(store, backup, index.host, decoding or Decoding()).take_over()
            else:
                _copy_own(store, backup, index.host)
            for each in (*(path / "ledger").rglob("*"), *store.results.folder.rglob("*"), *path.glob("*/"), path):
                files.flush(each)
            store.commit(is_delivery=isinstance(index.host, StackPart))
    return index, notes


def _copy_own(store: Store, backup: Backup, own: StorePart) -> None:
    if own.version > FORMAT_VERSION or own.tables.keys() - own_tables(store.database):
        raise StoredDataError(f"the backup in {backup.folder} is of a later release's store. Upgrade mhhs.")
    for table, chunks in own.tables.items():
        for row in read_rows(backup, chunks):
            store.database.insert(table, [row])
    for result in own.results:
        (target := store.results.folder / result.file).parent.mkdir(exist_ok=True)
        shutil.copyfile(backup.path(RESULTS, result.piece), target)
    store.memory = Memory.kept_in(store.database)
