"""A backup's folder: a store for each ledger partition, an Avro file for each topic partition, and an index."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

import fastavro
import msgspec
from confluent_kafka import Message

from mhhs.errors import InputError, StoredDataError
from mhhs.files import digest_of, require_version
from mhhs.formats import catalogue
from mhhs.streaming.kafka.cluster import Place

FORMAT_VERSION = 2
INDEX = "backup.json"

Record = dict[str, Any]
_RECORD = {
    "type": "record",
    "name": "mhhs.KeptRecord",
    "fields": [
        {"name": "offset", "type": "long"},
        {"name": "timestamp_ms", "type": "long"},
        {"name": "key", "type": ["null", "bytes"]},
        {"name": "value", "type": ["null", "bytes"]},
        {"name": "headers", "type": {"type": "map", "values": ["null", "bytes"]}},
    ],
}


class Log(msgspec.Struct, frozen=True):
    """The committed records of one partition, from `start` up to `end`."""

    topic: str
    partition: int
    start: int
    end: int

    @property
    def place(self) -> Place:
        return self.topic, self.partition

    @property
    def file(self) -> str:
        return f"{catalogue.topic(self.topic).name}-{self.partition}.avro"


class BackupIndex(msgspec.Struct, frozen=True, kw_only=True):
    version: int = FORMAT_VERSION
    taken_at: datetime
    partitions: int
    idle: bool
    """Whether the ledger had no lag and no run was open."""
    logs: list[Log]
    offsets: dict[str, list[tuple[Place, int]]]
    """For each group, by its name without the prefix."""
    sha256: dict[str, str]


def store_file(partition: int, version: int = FORMAT_VERSION) -> str:
    return f"ledger-{partition}.{'sqlite' if version == 1 else 'store'}"


def write_records(file: Path, messages: Iterable[Message]) -> None:
    records = (
        {
            "offset": message.offset(),
            "timestamp_ms": message.timestamp()[1],
            "key": message.key(),
            "value": message.value(),
            "headers": dict(message.headers() or ()),
        }
        for message in messages
    )
    with file.open("wb") as out:
        fastavro.writer(out, _RECORD, records, codec="deflate", codec_compression_level=1, sync_interval=2**20)


def read_records(folder: Path, log: Log) -> Iterator[Record]:
    if log.end > log.start:
        with (folder / log.file).open("rb") as source:
            yield from fastavro.reader(source)  # type: ignore[misc]


def checked_index(folder: Path) -> BackupIndex:
    """The index of a backup whose every file is there and unchanged."""
    if not (folder / INDEX).is_file():
        raise InputError(f"{folder} is not a backup: it has no {INDEX}. Give the folder that `mhhs backup` wrote.")
    try:
        text = (folder / INDEX).read_bytes()
        require_version(text, FORMAT_VERSION, f"the backup in {folder}")
        index = msgspec.json.decode(text, type=BackupIndex)
    except msgspec.DecodeError as error:
        raise StoredDataError(f"{folder / INDEX} is damaged: {error}. Use another backup.") from error
    stores = (store_file(partition, index.version) for partition in range(index.partitions))
    for name in (*stores, *(log.file for log in index.logs if log.end > log.start)):
        if not (folder / name).is_file() or digest_of(folder / name) != index.sha256.get(name):
            raise StoredDataError(f"{folder / name} is missing or damaged. Use another backup.")
    return index
