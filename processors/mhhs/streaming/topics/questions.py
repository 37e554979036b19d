"""Asking the ledger partitions of a running stack. An answer has its question's key, and a mark at its end."""

import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

from confluent_kafka import Message

from mhhs.blocks import Assembler
from mhhs.errors import InputError, MhhsError, ServiceError, StoredDataError
from mhhs.protocol.questions import Answer, Question
from mhhs.streaming.kafka.cluster import Cluster
from mhhs.streaming.kafka.groups import LEDGER
from mhhs.streaming.kafka.reader import Reader, header_of, headers_of
from mhhs.streaming.kafka.waiting import LivenessCheck
from mhhs.streaming.kafka.writer import RecordBatch, Writer
from mhhs.streaming.topics.replies import Replies, Reply

PATIENCE_S = 1800
"""How long an asker waits for any word from a busy ledger. A question older than this is not answered."""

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
        replies = Replies[Answer](question.ANSWER)
        with Reader(self._cluster, self._cluster.ends([_ANSWERS])) as reader, ExitStack() as closing:
            closing.callback(replies.drop)
            self._writer.send(RecordBatch.of_block("questions", partition, key, question) for partition in waiting)
            messages = self._messages(reader, key.encode())
            while waiting:
                if cause := header_of(message := next(messages), "refused"):
                    raise InputError(cause.decode())
                replies.add(headers_of(message), message.value())
                for partition in waiting.intersection(replies.done):
                    waiting.remove(partition)
                    yield from replies.blocks(partition)
                    replies.drop(partition)

    def _messages(self, reader: Reader, key: bytes) -> Iterator[Message]:
        deadline, liveness = time.monotonic() + PATIENCE_S, LivenessCheck(self._cluster, LEDGER)
        while time.monotonic() < deadline:
            for message in reader.take(16, 0.2):
                if message.key() == key:
                    yield message
                    deadline = time.monotonic() + PATIENCE_S
            liveness.check()
        raise ServiceError("the ledger did not answer in time. See `mhhs status`.")


def assembled(assembler: Assembler[Question[Any]], message: Message) -> Question[Any] | None:
    try:
        return assembler.add(message.value() or b"")
    except StoredDataError as error:
        raise InputError(f"the question cannot be read: {error}") from error


def reply_to(question: Message) -> Reply:
    return Reply("answers", question.key(), question.partition() or 0)


def refusal(question: Message, error: Exception) -> RecordBatch:
    cause = str(error) if isinstance(error, MhhsError) else repr(error)
    return reply_to(question).mark(refused=(cause or "refused")[:2000].encode())
