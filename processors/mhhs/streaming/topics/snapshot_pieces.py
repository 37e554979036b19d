"""A ledger partition's pieces in a compacted topic. A piece is sent once, and deleted when no snapshot names it."""

import hashlib
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

import msgspec
from confluent_kafka import Message

from mhhs import files
from mhhs.blocks import PART_BYTES
from mhhs.errors import DamagedDataError
from mhhs.streaming.kafka.cluster import Cluster
from mhhs.streaming.kafka.reader import read_between
from mhhs.streaming.kafka.writer import RecordBatch, Writer

_READ_THROUGH_RECORDS = 32
"""A gap as small as this costs less to read than to seek over."""


class Sent(msgspec.Struct, frozen=True, array_like=True):
    """Where some bytes lie. No two sendings share a `key`, so that a late one cannot displace another's records."""

    key: str
    parts: int
    start: int
    end: int

    def keys(self) -> list[bytes]:
        return [f"{self.key}/{part}".encode() for part in range(self.parts)]


class SnapshotPieces:
    def __init__(self, cluster: Cluster, partition: int) -> None:
        self._cluster, self._partition = cluster, partition
        self._place = ("snapshot_pieces", partition)

    def end(self) -> int:
        return self._cluster.ends([self._place])[self._place]

    def send(self, writer: Writer, source: IO[bytes], sha256: str, start: int) -> Sent:
        """`start` is no later than the topic's end."""
        key, parts, digest = uuid.uuid4().hex[:16], 0, hashlib.sha256()
        while part := source.read(PART_BYTES):
            writer.write(RecordBatch(self._place[0], [f"{key}/{parts}".encode()], [part], self._partition))
            digest.update(part)
            parts += 1
        writer.flush()
        if digest.hexdigest() != sha256:
            raise DamagedDataError(f"{source.name} is damaged")
        return Sent(key, parts, start, self.end())

    def read(self, sent: Sent, sha256: str) -> bytes:
        data = b"".join(part for _, part in self._parts([sent]))
        if hashlib.sha256(data).hexdigest() != sha256:
            raise self._lacking()
        return data

    def fetch(self, wanted: dict[Sent, tuple[str, Path]], drafts: Path) -> Iterator[Sent]:
        """Write each at its path, whole or not at all, if it has its digest. Yields each when it is there."""
        drafts.mkdir(parents=True, exist_ok=True)
        draft, digest, parts = drafts / uuid.uuid4().hex, hashlib.sha256(), 0
        try:
            for neighbours in _grouped(wanted):
                for sent, part in self._parts(neighbours):
                    with draft.open("ab") as file:
                        file.write(part)
                    digest.update(part)
                    if (parts := parts + 1) == sent.parts:
                        sha256, path = wanted.pop(sent)
                        if digest.hexdigest() != sha256:
                            raise self._lacking()
                        files.flush(draft)
                        path.parent.mkdir(parents=True, exist_ok=True)
                        draft.replace(path)
                        digest, parts = hashlib.sha256(), 0
                        yield sent
            if wanted:
                raise self._lacking()
        finally:
            draft.unlink(missing_ok=True)

    def keys_between(self, start: int, end: int) -> set[bytes]:
        batches = self._read_between(max(start, self._cluster.starts([self._place])[self._place]), end)
        return {message.key() or b"" for batch in batches for message in batch if message.value()}

    def deletion(self, keys: Iterable[bytes]) -> RecordBatch:
        listed = sorted(keys)
        return RecordBatch(self._place[0], listed, [None] * len(listed), self._partition)

    def _parts(self, neighbours: list[Sent]) -> Iterator[tuple[Sent, bytes]]:
        owner = {key: sent for sent in neighbours for key in sent.keys()}  # noqa: SIM118
        if neighbours[0].start < self._cluster.starts([self._place])[self._place]:
            raise self._lacking()
        for batch in self._read_between(neighbours[0].start, neighbours[-1].end):
            yield from ((owner[key], part) for each in batch if (key := each.key()) in owner and (part := each.value()))

    def _read_between(self, start: int, end: int) -> Iterator[list[Message]]:
        return read_between(self._cluster, {self._place: start}, {self._place: end}, 16, ahead_mb=4)

    def _lacking(self) -> DamagedDataError:
        topic = self._cluster.topic(self._place[0])
        return DamagedDataError(f"part of a snapshot is missing or damaged in {topic}, partition {self._partition}")


def _grouped(wanted: Iterable[Sent]) -> list[list[Sent]]:
    groups: list[list[Sent]] = []
    for sent in sorted(wanted, key=lambda sent: sent.start):
        if not groups or sent.start > groups[-1][-1].end + _READ_THROUGH_RECORDS:
            groups.append([])
        groups[-1].append(sent)
    return groups
