"""What the Kafka client's errors mean for us: try again, or stop and tell the operator."""

import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from functools import wraps
from typing import ParamSpec, TypeVar

from confluent_kafka import KafkaError, KafkaException

from mhhs.errors import InputError, MhhsError, ServiceError, StoredDataError

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")

ATTEMPT_S = 3.0
"""A request that finds no coordinator or leader waits out its whole time, so it is better made again."""

OUTAGE_S = 120.0
"""How long work that is under way waits for a broker to come back."""

_REFUSALS = {
    KafkaError.CLUSTER_AUTHORIZATION_FAILED,
    KafkaError.GROUP_AUTHORIZATION_FAILED,
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED,
    KafkaError.INVALID_SESSION_TIMEOUT,
    KafkaError.INVALID_TRANSACTION_TIMEOUT,
    KafkaError.INVALID_REPLICATION_FACTOR,
    KafkaError._AUTHENTICATION,
    KafkaError._INVALID_ARG,
}
_FORBIDDEN_SETTINGS = {
    KafkaError.INVALID_CONFIG,
    KafkaError.INVALID_REQUEST,
    KafkaError.POLICY_VIOLATION,
    KafkaError._UNSUPPORTED_FEATURE,
}


def explained(error: KafkaError) -> MhhsError:
    """A `ServiceError` may pass by itself. Any other needs an operator."""
    if error.code() in _REFUSALS:
        return InputError(f"Kafka refused: {error.str()}. Check the settings, and this user's ACLs.")
    return ServiceError(f"Kafka: {error.str()}")


def refusal_in(answer: Future[Answer]) -> KafkaError | None:
    """Waits for the answer to a request about a topic. Any failure that might pass is raised."""
    try:
        answer.result()
    except KafkaException as failure:
        error: KafkaError = failure.args[0]
        if error.code() in _REFUSALS | _FORBIDDEN_SETTINGS:
            return error
        if error.code() != KafkaError.TOPIC_ALREADY_EXISTS:
            raise
    return None


def records_deleted(topic: str, partition: int, offset: int) -> StoredDataError:
    return StoredDataError(
        f"Kafka no longer holds offset {offset} of {topic} partition {partition}, which is still needed. "
        'Going on would lose data. See "Deleted records" in docs/operations.md.'
    )


def records_damaged(topic: str, partition: int, offset: int) -> StoredDataError:
    return StoredDataError(
        f"Kafka's copy of {topic} partition {partition} is damaged at offset {offset}. "
        'Going on could give wrong figures. See "Damaged records" in docs/operations.md.'
    )


@contextmanager
def kafka_errors() -> Iterator[None]:
    """Turns the client's exceptions into ours. It also works as a decorator."""
    try:
        yield
    except KafkaException as error:
        raise explained(error.args[0]) from error
    except SystemError as error:
        # The client goes on to call its delivery callback after a fatal error, which Python reports like this.
        cause: BaseException | None = error
        while isinstance(cause, SystemError):
            cause = cause.__cause__
        if not isinstance(cause, KafkaException):
            raise
        raise explained(cause.args[0]) from cause


def within(seconds: float, request: Callable[[], Answer]) -> Answer:
    """For a call that may never return. It is then left to its thread, and its client must not be used again."""
    answer: Future[Answer] = Future()

    def ask() -> None:
        try:
            answer.set_result(request())
        except Exception as error:
            answer.set_exception(error)

    threading.Thread(target=ask, daemon=True).start()
    try:
        return answer.result(seconds)
    except TimeoutError:
        raise ServiceError(f"Kafka did not answer in {seconds:.0f} s.") from None


def patiently(request: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
    """For a request that is safe to repeat: keeps asking while a broker restarts or a leader moves."""

    @wraps(request)
    def repeated(*arguments: Arguments.args, **options: Arguments.kwargs) -> Answer:
        deadline = time.monotonic() + OUTAGE_S
        while True:
            try:
                with kafka_errors():
                    return request(*arguments, **options)
            except ServiceError:
                if time.monotonic() > deadline:
                    raise
                time.sleep(0.1)

    return repeated
