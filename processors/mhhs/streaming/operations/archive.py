"""Opening a backup of any release. One by release 0.1, always of a stack, is first copied to today's format."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

import msgspec

from mhhs import checked_json
from mhhs.backups.index import INDEX, BackupIndex, Log, Place, StackPart, read_index
from mhhs.backups.reading import Backup, require_file
from mhhs.backups.records import Record, add_records, records_in
from mhhs.backups.rows import add_rows
from mhhs.backups.writing import BackupWriter, copy_pieces
from mhhs.errors import StoredDataError
from mhhs.formats import catalogue
from mhhs.ledger.storage import format_1, pieces
from mhhs.ledger.storage.pieces import PieceIndex
from mhhs.rules.days import instant
from mhhs.streaming.topics import run_state


class _FirstIndex(msgspec.Struct):
    """It has a SQLite file for each ledger partition, and an Avro file for each log, the run state's among them."""

    taken_at: datetime
    partitions: int
    idle: bool
    logs: list[Log]
    offsets: dict[str, list[tuple[Place, int]]]
    sha256: dict[str, str]


@contextmanager
def opened(folder: Path) -> Iterator[Backup]:
    """A backup whose every file is there and unchanged."""
    if index := read_index(folder):
        yield Backup(folder, index).checked()
        return
    with tempfile.TemporaryDirectory(prefix="mhhs-restore-") as scratch:
        with BackupWriter.into(Path(scratch), "") as writer:
            index = writer.finish(_converted(folder, _checked_first_index(folder), writer)).backup
        yield Backup(Path(scratch), index)


def _checked_first_index(folder: Path) -> _FirstIndex:
    try:
        index = msgspec.json.decode((folder / INDEX).read_bytes(), type=_FirstIndex)
    except checked_json.UNREADABLE as error:
        raise StoredDataError(f"{folder / INDEX} is damaged: {error}. Use another backup.") from error
    stores = (f"ledger-{partition}.sqlite" for partition in range(index.partitions))
    for name in (*stores, *(_file_of(log) for log in index.logs if log.end > log.start)):
        require_file(folder / name, index.sha256.get(name))
    return index


def _converted(folder: Path, old: _FirstIndex, writer: BackupWriter) -> BackupIndex:
    def records(log: Log) -> Iterator[Record]:
        return records_in(folder / _file_of(log)) if log.end > log.start else iter(())

    (state,) = (log for log in old.logs if log.place == run_state.PLACE)
    logs = [
        Log(*log.place, log.start, log.end, add_records(writer, records(log), log.start, log.end))
        for log in old.logs
        if log is not state
    ]
    stamps = [1000 * segment.last[1] for log in logs for segment in log.segments]
    return BackupIndex(
        source="",
        taken_at=old.taken_at,
        received_by=max([instant(old.taken_at + timedelta(seconds=1)), *stamps]),
        ledgers=[_ledger(folder, partition, writer) for partition in range(old.partitions)],
        run_state=add_rows(writer, run_state.values_in((each.key, each.value) for each in records(state))),
        host=StackPart(old.idle, logs, old.offsets),
    )


def _ledger(folder: Path, partition: int, writer: BackupWriter) -> PieceIndex:
    copy, unpacked = writer.draft(), writer.draft()
    shutil.copyfile(folder / f"ledger-{partition}.sqlite", copy)  # opening it may change it
    format_1.unpack(copy, unpacked, durable=False)
    copy.unlink()
    index = PieceIndex.of((unpacked / pieces.INDEX).read_bytes(), unpacked)
    writer.add_ledger(partition, index, partial(copy_pieces, unpacked))
    shutil.rmtree(unpacked)
    return index


def _file_of(log: Log) -> str:
    return f"{catalogue.topic(log.topic).name}-{log.partition}.avro"
