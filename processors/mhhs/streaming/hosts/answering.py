"""Answering the questions put to a worker's ledger partitions, without holding up their records."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from confluent_kafka import Message

from mhhs.blocks import Assembler, Block
from mhhs.errors import DamagedDataError, InputError, ServiceError
from mhhs.ledger.answers import ANSWERS
from mhhs.protocol.questions import AboutARun, Live, Movement, Question, SnapshotTaken, TakeSnapshot
from mhhs.streaming.hosts.background import Background
from mhhs.streaming.hosts.ledger_store import LedgerStore, SavedStore
from mhhs.streaming.hosts.tasks import LoopTask, Task, TaskResult
from mhhs.streaming.kafka.assignment import Assignment
from mhhs.streaming.kafka.cluster import Offsets
from mhhs.streaming.topics import questions

QUESTIONS_AT_ONCE = 3

_BATCH_RECORDS = 32


@dataclass
class _Asked:
    message: Message
    store: LedgerStore
    question: Question[Any] | InputError
    work: Task | LoopTask | None = None


class Answering:
    """A question goes through the partitions one at a time, so that a long one leaves room for others."""

    def __init__(self, assignment: Assignment, stores: dict[int, LedgerStore], background: Background) -> None:
        self._stores, self._background = stores, background
        places = [("questions", partition) for partition in stores]
        answered, starts = assignment.committed(places), assignment.cluster.starts(places)
        self._reader = assignment.reader({place: max(start, answered[place]) for place, start in starts.items()})
        self._parts = Assembler[Question[Any]](TakeSnapshot, *ANSWERS)
        self._asked: list[_Asked] = []

    def tasks(self) -> list[Task | LoopTask]:
        return [asked.work for asked in self._asked if asked.work and not asked.work.has_ended]

    def offsets(self) -> Offsets:
        """Of the partitions that have nothing left to answer."""
        busy = {asked.store.partition for asked in self._asked if not (asked.work and asked.work.has_ended)}
        return {place: at for place, at in self._reader.positions.items() if place[1] not in busy and self._parts.idle}

    def begin_what_is_asked(self) -> None:
        self._asked = [asked for asked in self._asked if not (asked.work and asked.work.has_ended)]
        for message in self._reader.take(_BATCH_RECORDS, 0):
            if time.time() - message.timestamp()[1] / 1000 <= questions.PATIENCE_S:
                self._add(message, self._stores[message.partition() or 0])
        in_threads = {asked.message.key() for asked in self._asked if isinstance(asked.work, Task)}
        for asked in self._asked:
            if asked.work or not asked.store.caught_up:
                continue
            if isinstance(asked.question, Live | TakeSnapshot | InputError):
                asked.work = LoopTask(asked.store, _reply(asked.message, self._in_the_loop(asked)))
            elif asked.message.key() not in in_threads and len(in_threads) < QUESTIONS_AT_ONCE:
                in_threads.add(asked.message.key())
                work = partial(_beside_the_loop, asked.message, asked.question)
                asked.work = Task(asked.store, work, only_for_runs=_is_about_runs(asked.question))

    def _add(self, message: Message, store: LedgerStore) -> None:
        try:
            if question := questions.assembled(self._parts, message):
                self._asked.append(_Asked(message, store, question))
        except InputError as error:
            self._asked.append(_Asked(message, store, error))

    def _in_the_loop(self, asked: _Asked) -> Iterator[Block | None]:
        store = asked.store
        if isinstance(asked.question, InputError):
            raise asked.question
        if isinstance(asked.question, Live):
            while not self._background.has_latest_days:
                yield None
            yield from (None for _ in store.ledger.refresh_live_figures())
            yield from store.ledger.answer(asked.question)
            return
        position, before = store.position, store.recovery.latest
        while (latest := store.recovery.latest) is None or latest is before or latest.position < position:
            self._background.snapshots_wanted.add(store)
            yield None
        yield SnapshotTaken(store.partition, latest.position)


def _is_about_runs(question: Question[Any]) -> bool:
    return isinstance(question, Movement) or (isinstance(question, AboutARun) and question.now is None)


def _beside_the_loop(message: Message, question: Question[Any], saved: SavedStore) -> Iterator[TaskResult | None]:
    with saved.ledger() as ledger:
        yield from _reply(message, ledger.answer(question))


def _reply(message: Message, answers: Iterator[Block | None]) -> Iterator[TaskResult | None]:
    """A question changes nothing, so one that cannot be answered is the asker's problem and not the partition's."""
    reply = questions.reply_to(message)
    try:
        for answer in answers:
            yield None if answer is None else TaskResult(reply.block(answer))
        yield TaskResult(reply.end())
    except (ServiceError, DamagedDataError, OSError):
        raise
    except Exception as error:
        yield TaskResult([questions.refusal(message, error)])
