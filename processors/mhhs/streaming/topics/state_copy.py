"""The working copy of the run state in Redis: a hash of the topic's records, and a sorted set of the state's keys."""

import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import cast
from urllib.parse import urlsplit

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from mhhs.errors import InputError, ServiceError
from mhhs.streaming.kafka.cluster import REQUEST_SECONDS
from mhhs.streaming.settings import Settings
from mhhs.streaming.topics.state_records import INDEX, Record, joined, key_and_index, piece_count, piece_key

FORMAT_VERSION = 2
BATCH_BYTES = 16 * 2**20
"""Of one MULTI, all of which Redis counts against its query buffer."""

_COMMAND_BYTES = 300
_STAMP = "\0stamp"
"""The field of the hash that says what it is a copy of. The set has it too, to show that it has not been lost."""
_WHOLE = f"{FORMAT_VERSION}:".encode()


def hash_name(prefix: str) -> str:
    return f"{prefix}:run-state"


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


class RedisCopy:
    """The state as Redis has it now, for reading only."""

    def __init__(self, client: redis.Redis, name: str) -> None:
        self._redis = client
        self._hash, self._set = name, f"{name}:keys"

    def get(self, key: str) -> bytes | None:
        (first,) = self._pieces(key, range(1))
        return first and joined(key, [first, *self._pieces(key, range(1, piece_count(first)))])

    @redis_errors()
    def keys(self, prefix: str) -> list[str]:
        with self._redis.pipeline() as pipeline:
            pipeline.hget(self._hash, _STAMP)
            pipeline.zscore(self._set, _STAMP)
            pipeline.zrangebylex(self._set, b"[" + prefix.encode(), b"(" + prefix.encode() + b"\xff")
            stamp, mark, keys = pipeline.execute()
        self._check(None if mark is None else stamp)
        return [key for key in map(bytes.decode, keys) if key != _STAMP]

    def put(self, key: str, value: bytes) -> None:
        raise TypeError("the copy changes only when Kafka has")

    def delete(self, key: str) -> None:
        raise TypeError("the copy changes only when Kafka has")

    @redis_errors()
    def _pieces(self, key: str, indexes: range) -> list[bytes | None]:
        if not indexes:
            return []
        fields = [_STAMP.encode(), *(piece_key(key, index) for index in indexes)]
        stamp, *pieces = cast(list[bytes | None], self._redis.hmget(self._hash, fields))
        self._check(stamp)
        return pieces

    def _check(self, stamp: bytes | None) -> None:
        if not (stamp or b"").startswith(_WHOLE):
            raise ServiceError("Redis has no whole copy of the run state until the runs worker has made one.")


class OwnCopy(RedisCopy):
    """The runs worker's. Every read and write checks the stamp.

    So a Redis that was emptied, rolled back or written by a fenced worker is noticed before anything is worked out.
    """

    @redis_errors()
    def __init__(self, client: redis.Redis, name: str) -> None:
        super().__init__(client, name)
        self._stamp = self._found()

    @property
    def source(self) -> str:
        """What it was last said to be a copy of. Empty unless it is whole."""
        return self._stamp.removeprefix(_WHOLE).decode() if self._stamp.startswith(_WHOLE) else ""

    @redis_errors()
    def verify(self) -> None:
        self._check(self._found())

    @redis_errors()
    def apply(self, records: Iterable[Record], source: str) -> None:
        """A large change takes several steps. Between them the stamp says that the copy is not whole."""
        batch: list[Record] = []
        size, changing = 0, uuid.uuid4().hex.encode()
        for key, piece in records:
            batch.append((key, piece))
            if (size := size + len(piece or b"") + _COMMAND_BYTES) >= BATCH_BYTES:
                self._write(batch, changing)
                batch, size = [], 0
        self._write(batch, _WHOLE + source.encode())

    @redis_errors()
    def refill(self, records: Iterable[Record], source: str) -> None:
        """A draft is filled, and takes the old copy's place in one step. One that was left unfinished is dropped."""
        draft = OwnCopy(self._redis, f"{self._hash}:draft")
        draft._begin_empty()
        draft.apply(records, source)
        with draft._unchanged() as pipeline:
            pipeline.unlink(self._hash, self._set)
            pipeline.rename(draft._hash, self._hash)
            pipeline.rename(draft._set, self._set)
        self._stamp = draft._stamp

    def _begin_empty(self) -> None:
        self._stamp = uuid.uuid4().hex.encode()
        with self._redis.pipeline() as pipeline:
            pipeline.unlink(self._hash, self._set)
            pipeline.hset(self._hash, _STAMP, self._stamp)
            pipeline.zadd(self._set, {_STAMP: 0})
            pipeline.execute()

    def _write(self, records: list[Record], stamp: bytes) -> None:
        with self._unchanged() as pipeline:
            for field, piece in records:
                key, index = key_and_index(field)
                if key.startswith(INDEX):
                    continue
                if piece:
                    pipeline.hset(self._hash, field, piece)
                else:
                    pipeline.hdel(self._hash, field or b"")
                if index == 0:
                    pipeline.zadd(self._set, {key: 0}) if piece else pipeline.zrem(self._set, key)
            pipeline.hset(self._hash, _STAMP, stamp)
        self._stamp = stamp

    @contextmanager
    def _unchanged(self) -> Iterator[redis.client.Pipeline]:
        """A transaction that happens only if the copy is still as this worker left it."""
        with self._redis.pipeline() as pipeline:
            pipeline.watch(self._hash, self._set)  # type: ignore[no-untyped-call]
            self.verify()
            pipeline.multi()
            yield pipeline
            pipeline.execute()

    def _found(self) -> bytes:
        with self._redis.pipeline() as pipeline:
            pipeline.hget(self._hash, _STAMP)
            pipeline.zscore(self._set, _STAMP)
            stamp, mark = pipeline.execute()
        return stamp if stamp and mark is not None else b""

    def _check(self, stamp: bytes | None) -> None:
        if stamp != self._stamp:
            raise ServiceError("Redis no longer holds this worker's copy of the state, so it is rebuilt from Kafka.")
