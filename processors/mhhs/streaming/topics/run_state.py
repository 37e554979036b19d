"""The runs processor's state. The compacted run-state topic is the truth, and Redis has the worker's copy of it."""

import math
from collections.abc import Callable, Iterator
from datetime import datetime
from typing import TypeVar

import msgspec
import redis

from mhhs import checked_json
from mhhs.errors import DamagedDataError
from mhhs.runs import MemoryState, State
from mhhs.streaming.kafka.cluster import Cluster, Place
from mhhs.streaming.kafka.reader import read_between
from mhhs.streaming.kafka.writer import RecordBatch
from mhhs.streaming.topics.state_copy import OwnCopy, RedisCopy, connect, hash_name, redis_errors
from mhhs.streaming.topics.state_index import CompactedError, StateIndex
from mhhs.streaming.topics.state_records import PLACE, Record, records_of, values_in

__all__ = ["PLACE", "connect", "hash_name", "records_of", "redis_errors", "values_in"]

Answer = TypeVar("Answer")

OFFSETS_KEY = "host/bookmarks"
"""The one key that is the host's, and not the processor's."""


class RunProgress(msgspec.Struct):
    """How far an open run has got."""

    answered: float = 0.0
    """The share of the ledger's work that is done."""
    messages: int = 0
    """About single MPANs. They go out first, and `pieces` is the cursor among them."""
    sent: int = 0
    pieces: int = 0
    starts: list[tuple[Place, int]] = []
    """Where its records begin, in each partition that has any."""
    dated: datetime | None = None

    def __str__(self) -> str:
        if self.pieces:
            return f"publishing: {self.sent:,} of {self.messages:,} messages about MPANs"
        return "waiting to publish" if self.answered == 1 else f"in the ledger: {math.floor(100 * self.answered)}% done"


class ReadOffsets(msgspec.Struct):
    """How far the topics have been read. It is kept with the state, so that the two cannot part."""

    inputs: list[tuple[Place, int]] = []
    partials: dict[str, int] = {}
    """For each open run, an offset before any of its partials."""
    progress: dict[str, RunProgress] = {}

    def described(self) -> dict[str, str]:
        """How far each open run has got, in words."""
        return {run: str(self.progress.get(run, RunProgress())) for run in self.partials}

    def keep_in(self, state: State) -> None:
        state.put(OFFSETS_KEY, checked_json.encode(self))

    @staticmethod
    def of(state: State) -> "ReadOffsets":
        try:
            return msgspec.json.decode(checked_json.verified(state.get(OFFSETS_KEY) or b"{}"), type=ReadOffsets)
        except checked_json.UNREADABLE as error:
            raise DamagedDataError(
                f'the run state\'s offsets are damaged: {error}. See "Damaged records" in docs/operations.md.'
            ) from error


def published_state(cluster: Cluster, end: int | None = None) -> State:
    """The state as last committed, fetched from Kafka a key at a time. Or, for a backup, all of it as at an offset.

    Changing it changes nothing in the stack.
    """
    if end is None:
        return _Changing(_Published(cluster))
    state = MemoryState()
    for key, value in values_in(_records(cluster, end)):
        state.put(key, value)
    return state


class _Published:
    """It stays as it was for at least an hour. If compaction then takes what it needs, it moves to the present."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._index = self._latest()

    def get(self, key: str) -> bytes | None:
        return self._read(StateIndex.get, key)

    def keys(self, prefix: str) -> list[str]:
        return self._read(StateIndex.keys, prefix)

    def _read(self, method: Callable[[StateIndex, str], Answer], key: str) -> Answer:
        try:
            return method(self._index, key)
        except CompactedError:
            self._index = self._latest()
            return method(self._index, key)

    def _latest(self) -> StateIndex:
        return StateIndex(self._cluster, self._cluster.stable_ends([PLACE])[PLACE])


class _Changing:
    """Changes that wait in memory, over what is stored."""

    def __init__(self, stored: _Published | RedisCopy) -> None:
        self._stored = stored
        self._changes: dict[str, bytes | None] = {}

    def get(self, key: str) -> bytes | None:
        return self._changes[key] if key in self._changes else self._stored.get(key)

    def put(self, key: str, value: bytes) -> None:
        self._changes[key] = value

    def delete(self, key: str) -> None:
        self._changes[key] = None

    def keys(self, prefix: str) -> list[str]:
        changed = {key for key, value in self._changes.items() if value is not None and key.startswith(prefix)}
        return sorted(set(self._stored.keys(prefix)) - self._changes.keys() | changed)


class MirroredState(_Changing):
    """Changes wait in memory, go to Kafka within a transaction, and reach Redis after it has committed."""

    def __init__(self, cluster: Cluster, client: redis.Redis) -> None:
        self._copy = OwnCopy(client, hash_name(cluster.settings.prefix))
        super().__init__(self._copy)
        self._topic_id = cluster.identity("run_state")
        self._written: list[RecordBatch] = []
        end = cluster.ends([PLACE])[PLACE]
        self._index = StateIndex(cluster, end)
        self.rebuilt = not self._is_current(cluster, end)
        if self.rebuilt:
            self._copy.refill(_records(cluster, end), f"{self._topic_id}:{end}")

    def verify(self) -> None:
        """Raises if Redis has lost the copy, so that it is rebuilt for its readers even while no input comes."""
        self._copy.verify()

    def records(self) -> Iterator[RecordBatch]:
        """All that the transaction may write to the topic."""
        self._written = self._index.records(self._changes)
        return iter(self._written)

    def mirror(self, end: int) -> None:
        """Copy to Redis the `records` that Kafka has now committed. `end` is the offset just past the last of them."""
        self._index.committed(end)
        records = (record for batch in self._written for record in zip(batch.keys, batch.values, strict=True))
        self._copy.apply(records, f"{self._topic_id}:{end}")
        self._changes, self._written = {}, []

    def _is_current(self, cluster: Cluster, end: int) -> bool:
        topic_id, _, copied = self._copy.source.partition(":")
        if topic_id != self._topic_id or int(copied) > end:
            return False
        return not any(read_between(cluster, {PLACE: int(copied)}, {PLACE: end}, limit=1))


def _records(cluster: Cluster, end: int) -> Iterator[Record]:
    for batch in read_between(cluster, {PLACE: 0}, {PLACE: end}, limit=100):
        yield from ((message.key(), message.value()) for message in batch)
