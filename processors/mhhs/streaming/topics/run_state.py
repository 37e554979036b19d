"""The runs processor's state. The compacted run-state topic is the truth, and one Redis hash is its working copy."""

import math
import struct
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import Any, cast
from urllib.parse import urlsplit

import msgspec
import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from mhhs.blocks import PART_BYTES
from mhhs.errors import InputError, ServiceError, StoredDataError
from mhhs.runs import MemoryState, State
from mhhs.streaming.kafka.cluster import REQUEST_SECONDS, Cluster, Place
from mhhs.streaming.kafka.reader import read_between
from mhhs.streaming.kafka.writer import RecordBatch
from mhhs.streaming.settings import Settings

FORMAT_VERSION = 1
PLACE = ("run_state", 0)
OFFSETS_KEY = "host/bookmarks"
"""The one key that is the host's, and not the processor's."""

_PIECE_PREFIX = struct.Struct("<BI")
"""The format version, and how many pieces the value has."""

_STAMP = "\0stamp"
"""The field of the hash that says which topic it is a copy of, and up to which offset."""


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

    @staticmethod
    def of(state: State) -> "ReadOffsets":
        return msgspec.json.decode(state.get(OFFSETS_KEY) or b"{}", type=ReadOffsets)


def hash_name(prefix: str) -> str:
    return f"{prefix}:run-state"


def published_state(cluster: Cluster, end: int | None = None) -> MemoryState:
    """The state at an offset, or as last committed, read from Kafka alone. Changing it changes nothing in the stack."""
    state = MemoryState()
    for key, value in _values(cluster, cluster.stable_ends([PLACE])[PLACE] if end is None else end):
        state.put(key, value)
    return state


def records_of(key: str, value: bytes | None, old_length: int = 0) -> RecordBatch:
    """A change, in pieces that fit a record, with tombstones for the pieces that the value no longer has."""
    pieces: list[bytes | None] = [] if value is None else [*_pieces(value)]
    pieces += [None] * (_piece_count(old_length) - len(pieces))
    return RecordBatch("run_state", [f"{key}#{index}".encode() for index in range(len(pieces))], pieces, 0)


def connect(settings: Settings) -> redis.Redis:
    """A client that never sends a command twice."""
    try:
        if settings.redis.count("@") != urlsplit(settings.redis).netloc.count("@"):
            raise ValueError("part of a password would be taken for the host, and shown in errors")
        client = redis.Redis.from_url(
            settings.redis,
            password=settings.redis_password,
            retry=Retry(NoBackoff(), 0),
            socket_connect_timeout=5,
            socket_timeout=REQUEST_SECONDS,
        )
        client.connection_pool.make_connection()  # refuses an unknown option, and does not connect
    except (ValueError, TypeError, redis.RedisError):
        raise InputError(
            "the Redis URL cannot be read. Write it as redis://HOST:PORT, with any password in MHHS_REDIS_PASSWORD."
        ) from None
    return client


@contextmanager
def redis_errors() -> Iterator[None]:
    try:
        yield
    except redis.AuthenticationError as error:
        raise InputError("Redis refused the login. Set MHHS_REDIS_PASSWORD.") from error
    except redis.RedisError as error:
        raise ServiceError(f"cannot use Redis: {error}") from error


class MirroredState:
    """Changes wait in memory, go to Kafka within a transaction, and reach Redis after it has committed.

    Every read and write checks the hash's stamp. So a Redis that was emptied, rolled back or written by a fenced worker
    is noticed before anything is worked out from it.
    """

    @redis_errors()
    def __init__(self, cluster: Cluster, client: redis.Redis) -> None:
        self._cluster = cluster
        self._redis = client
        self._hash = hash_name(cluster.settings.prefix)
        self._source = f"{FORMAT_VERSION}:{cluster.identity('run_state')}:".encode()
        self._changes: dict[str, bytes | None] = {}
        self._stamp = cast(bytes | None, client.hget(self._hash, _STAMP)) or b""
        end = cluster.ends([PLACE])[PLACE]
        self.rebuilt = not self._is_current(end)
        if self.rebuilt:
            self._rebuild(end)

    def get(self, key: str) -> bytes | None:
        return self._changes[key] if key in self._changes else cast(bytes | None, self._read("HGET", key))

    def put(self, key: str, value: bytes) -> None:
        self._changes[key] = value

    def delete(self, key: str) -> None:
        self._changes[key] = None

    def keys(self, prefix: str) -> list[str]:
        stored = {key.decode() for key in self._read("HKEYS")} - {_STAMP} - self._changes.keys()
        changed = {key for key, value in self._changes.items() if value is not None}
        return sorted(key for key in stored | changed if key.startswith(prefix))

    def verify(self) -> None:
        """Raises if Redis has lost the copy, so that it is rebuilt for its readers even while no input comes."""
        self._read("EXISTS")

    def records(self) -> Iterator[RecordBatch]:
        return (records_of(key, value, self._read("HSTRLEN", key)) for key, value in self._changes.items())

    @redis_errors()
    def mirror(self, end: int) -> None:
        """Copy to Redis the changes that Kafka has now committed, all of which lie before `end`."""
        stamp = self._source + str(end).encode()
        with self._redis.pipeline() as pipeline:
            pipeline.watch(self._hash)  # type: ignore[no-untyped-call]
            self._check(pipeline.hget(self._hash, _STAMP))
            pipeline.multi()
            for key, value in {**self._changes, _STAMP: stamp}.items():
                if value is None:
                    pipeline.hdel(self._hash, key)
                else:
                    pipeline.hset(self._hash, key, value)
            pipeline.execute()
        self._stamp = stamp
        self._changes.clear()

    @redis_errors()
    def _read(self, command: str, *arguments: str) -> Any:
        with self._redis.pipeline() as pipeline:
            pipeline.hget(self._hash, _STAMP)
            pipeline.execute_command(command, self._hash, *arguments)  # type: ignore[no-untyped-call]
            stamp, answer = pipeline.execute()
        self._check(stamp)
        return answer

    def _check(self, stamp: object) -> None:
        if stamp != self._stamp:
            raise ServiceError("Redis no longer holds this worker's copy of the state, so it is rebuilt from Kafka.")

    def _is_current(self, end: int) -> bool:
        if not self._stamp.startswith(self._source):
            return False
        copied = int(self._stamp.removeprefix(self._source))
        return copied <= end and not any(read_between(self._cluster, {PLACE: copied}, {PLACE: end}, limit=1))

    def _rebuild(self, end: int) -> None:
        """The new hash takes the old one's place in one step."""
        self._stamp = self._source + str(end).encode()
        with self._redis.pipeline() as pipeline:
            pipeline.delete(self._hash)
            for key, value in (*_values(self._cluster, end), (_STAMP, self._stamp)):
                pipeline.hset(self._hash, key, value)
            pipeline.execute()


def _piece_count(length: int) -> int:
    return max(1, -(-length // PART_BYTES))


def _pieces(value: bytes) -> Iterator[bytes]:
    count = _piece_count(len(value))
    for index in range(count):
        yield _PIECE_PREFIX.pack(FORMAT_VERSION, count) + value[index * PART_BYTES : (index + 1) * PART_BYTES]


def _values(cluster: Cluster, end: int) -> Iterator[tuple[str, bytes]]:
    batches = read_between(cluster, {PLACE: 0}, {PLACE: end}, limit=100)
    return values_in((message.key(), message.value()) for batch in batches for message in batch)


def values_in(records: Iterable[tuple[bytes | None, bytes | None]]) -> Iterator[tuple[str, bytes]]:
    """The state that the topic's keys and values come to."""
    latest: dict[str, dict[int, bytes]] = defaultdict(dict)
    for record_key, piece in records:
        key, _, index = (record_key or b"").decode().rpartition("#")
        if piece:
            latest[key][int(index)] = piece
        else:
            latest[key].pop(int(index), None)
    while latest:
        key, pieces = latest.popitem()
        if pieces:
            yield key, _joined(key, pieces)


def _joined(key: str, pieces: dict[int, bytes]) -> bytes:
    version, count = _PIECE_PREFIX.unpack_from(pieces[min(pieces)])
    if version > FORMAT_VERSION:
        raise StoredDataError(
            f"the run state has format version {version}, and this release reads up to {FORMAT_VERSION}. Upgrade mhhs."
        )
    if sorted(pieces) != list(range(count)):
        raise StoredDataError(f'the run-state topic lacks part of "{key}". Restore from a backup.')
    return b"".join(pieces[index][_PIECE_PREFIX.size :] for index in range(count))
