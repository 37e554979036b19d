"""What a backup holds."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import msgspec

from mhhs import checked_json
from mhhs.errors import InputError, StoredDataError
from mhhs.files import require_version, version_of
from mhhs.ledger.storage.pieces import Piece, PieceIndex

FORMAT_VERSION = 2
INDEX = "backup.json"
LEDGER, ROWS, RESULTS, TOPICS = "ledger", "rows", "results", "topics"
SUFFIXES = {LEDGER: ".piece", ROWS: ".msgpack", RESULTS: ".parquet", TOPICS: ".avro"}
"""Of the files in each subfolder."""

Place = tuple[str, int]


class Segment(msgspec.Struct, frozen=True, array_like=True):
    """The committed records from `start` up to `end`."""

    start: int
    end: int
    piece: Piece
    last: tuple[int, int]
    """The offset and timestamp of its last record, which show whether a topic still has the same history."""


class Log(msgspec.Struct, frozen=True):
    """The committed records of one partition, from `start` up to `end`."""

    topic: str
    partition: int
    start: int
    end: int
    segments: list[Segment] = []

    @property
    def place(self) -> Place:
        return self.topic, self.partition


class StackPart(msgspec.Struct, frozen=True, tag="stack"):
    idle: bool
    """Whether the ledger had no lag and no run was open."""
    logs: list[Log]
    """A ledger partition's starts where its pieces end."""
    offsets: dict[str, list[tuple[Place, int]]]
    """For each group, by its name without the prefix."""


class Result(msgspec.Struct, frozen=True, array_like=True):
    """A Parquet file of the table `name`. Rejections have no `run`."""

    file: Annotated[str, msgspec.Meta(pattern=r"^\w+/[\w-]+\.parquet$")]
    name: str
    run: str | None
    piece: Piece
    modified_ns: int


class StorePart(msgspec.Struct, frozen=True, tag="store"):
    version: int
    """Of the store's format."""
    tables: dict[str, list[Piece]]
    results: list[Result]
    flags: list[str]
    """The options that it remembers."""


class BackupIndex(msgspec.Struct, frozen=True, kw_only=True):
    version: int = FORMAT_VERSION
    source: str
    """The identity of the store, or of the stack's ledger topic."""
    taken_at: datetime
    received_by: int
    """No input has a later time of receipt than this instant."""
    ledgers: Annotated[list[PieceIndex], msgspec.Meta(min_length=1)]
    run_state: list[Piece]
    host: StackPart | StorePart

    @property
    def partitions(self) -> int:
        return len(self.ledgers)

    def files(self) -> dict[str, Piece]:
        """By their paths within the folder."""
        pieces = [(ROWS, chunk) for chunk in self.run_state]
        if isinstance(self.host, StackPart):
            pieces += [(TOPICS, segment.piece) for log in self.host.logs for segment in log.segments]
        else:
            pieces += [(ROWS, chunk) for chunks in self.host.tables.values() for chunk in chunks]
            pieces += [(RESULTS, result.piece) for result in self.host.results]
        return {file_of(kind, piece): piece for kind, piece in pieces} | {
            f"{LEDGER}/{partition}/{name}": piece
            for partition, ledger in enumerate(self.ledgers)
            for name, piece in ledger.files().items()
        }


def file_of(kind: str, piece: Piece) -> str:
    return f"{kind}/{piece.sha256[:2]}/{piece.sha256}{SUFFIXES[kind]}"


def read_index(folder: Path) -> BackupIndex | None:
    """None if it is of release 0.1's format."""
    if not (folder / INDEX).is_file():
        raise InputError(f"{folder} is not a backup: it has no {INDEX}. Give the folder that `mhhs backup` wrote.")
    try:
        text = checked_json.verified((folder / INDEX).read_bytes())
        require_version(text, FORMAT_VERSION, f"the backup in {folder}")
        return None if version_of(text) == 1 else msgspec.json.decode(text, type=BackupIndex)
    except checked_json.UNREADABLE as error:
        raise StoredDataError(f"{folder / INDEX} is damaged: {error}. Use another backup.") from error
