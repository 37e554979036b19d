"""Asking the ledger partitions of a running stack. An answer has its question's key, and a mark at its end."""

import time
import uuid
from collections.abc import Iterable, Iterator
from typing import Any

from confluent_kafka import Message

from mhhs.blocks import Assembler, Block
from mhhs.errors import InputError, ServiceError, StoredDataError
from mhhs.protocol.questions import Answer, Question
from mhhs.streaming.kafka.cluster import Cluster
from mhhs.streaming.kafka.groups import LEDGER
from mhhs.streaming.kafka.reader import Reader, header_of
from mhhs.streaming.kafka.waiting import LivenessCheck
from mhhs.streaming.kafka.writer import RecordBatch, Writer

PATIENCE_S = 1800
"""How long an asker waits for a busy ledger. A question older than this is not answered."""

_ANSWERS = ("answers", 0)


class Asker:
    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._writer = Writer(cluster)
        self.partitions = cluster.partitions("ledger")

    def ask(self, question: Question[Answer], partitions: list[int] | None = None) -> Iterator[Answer]:
        """Every answer of these ledger partitions, or of all of them."""
        key = uuid.uuid4().hex
        waiting = set(range(self.partitions) if partitions is None else partitions)
        assembler = Assembler[Answer](question.ANSWER)
        with Reader(self._cluster, self._cluster.ends([_ANSWERS])) as reader:
            self._writer.send(RecordBatch.of_block("questions", partition, key, question) for partition in waiting)
            replies = self._replies(reader, key.encode())
            while waiting:
                reply = next(replies)
                if cause := header_of(reply, "refused"):
                    raise InputError(cause.decode())
                if done := header_of(reply, "done"):
                    waiting.discard(int(done))
                elif block := assembler.add(reply.value() or b""):
                    yield block

    def _replies(self, reader: Reader, key: bytes) -> Iterator[Message]:
        deadline, liveness = time.monotonic() + PATIENCE_S, LivenessCheck(self._cluster, LEDGER)
        while time.monotonic() < deadline:
            yield from (message for message in reader.take(16, 0.2) if message.key() == key)
            liveness.check()
        raise ServiceError("the ledger did not answer in time. See `mhhs status`.")


def assembled(assembler: Assembler[Question[Any]], message: Message) -> Question[Any] | None:
    try:
        return assembler.add(message.value() or b"")
    except StoredDataError as error:
        raise InputError(f"the question cannot be read: {error}") from error


def replies(question: Message, answers: Iterable[Block]) -> Iterator[RecordBatch]:
    for answer in answers:
        yield RecordBatch.of_block("answers", 0, (question.key() or b"").decode(), answer)
    yield RecordBatch("answers", [question.key()], [None], 0, {"done": str(question.partition()).encode()})


def refusal(question: Message, cause: str) -> RecordBatch:
    return RecordBatch("answers", [question.key()], [None], 0, {"refused": (cause or "refused")[:2000].encode()})
