"""A stack's records, in segments of Avro."""

from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import fastavro
from msgspec.structs import replace

from mhhs.backups.index import TOPICS, Log, Segment
from mhhs.backups.reading import Backup
from mhhs.backups.writing import BackupWriter

SEGMENT_BYTES = 32 << 20
"""A segment whose first records have expired is copied again without them, so this bounds the waste."""

_RECORD_OVERHEAD_BYTES = 200
_SCHEMA = {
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


class Record(NamedTuple):
    offset: int
    timestamp_ms: int
    key: bytes | None
    value: bytes | None
    headers: dict[str, bytes]

    @property
    def size_bytes(self) -> int:
        headers = sum(len(name.encode()) + len(value or b"") + 10 for name, value in self.headers.items())
        return len(self.key or b"") + len(self.value or b"") + headers + _RECORD_OVERHEAD_BYTES


def add_records(writer: BackupWriter, records: Iterable[Record], start: int, end: int) -> list[Segment]:
    """All that a partition has from `start` up to `end`."""
    segments: list[Segment] = []
    for some in batches(records, SEGMENT_BYTES):
        with (draft := writer.draft()).open("wb") as out:
            rows = map(Record._asdict, some)
            fastavro.writer(out, _SCHEMA, rows, codec="deflate", codec_compression_level=1, sync_interval=2**20)
        last, first = some[-1], segments[-1].end if segments else start
        segments.append(Segment(first, last.offset + 1, writer.add_draft(TOPICS, draft), last[:2]))
    return [*segments[:-1], *(replace(segment, end=end) for segment in segments[-1:])]


def read_records(backup: Backup, log: Log) -> Iterator[Record]:
    return chain.from_iterable(records_in(backup.path(TOPICS, segment.piece)) for segment in log.segments)


def records_in(file: Path) -> Iterator[Record]:
    with file.open("rb") as source:
        for row in fastavro.reader(source):
            yield Record(**row)  # type: ignore[arg-type]


def batches(records: Iterable[Record], size_bytes: int) -> Iterator[list[Record]]:
    batch, size = [], 0
    for record in records:
        batch.append(record)
        if (size := size + record.size_bytes) >= size_bytes:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch
