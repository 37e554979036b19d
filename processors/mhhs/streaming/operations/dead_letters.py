"""Reading dead letters, and sending one again, as it was or mended. Each is sent again at most once."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime

from mhhs.errors import InputError
from mhhs.formats import catalogue
from mhhs.formats import messages as codec
from mhhs.streaming.kafka.batches import output_frame
from mhhs.streaming.kafka.cluster import REQUEST_SECONDS, Cluster
from mhhs.streaming.kafka.failures import kafka_errors
from mhhs.streaming.kafka.reader import read_between
from mhhs.streaming.kafka.writer import RecordBatch, Writer

FORMAT_VERSION = 1
"""The value of a record in the resubmissions topic. Its key is a letter's id."""

_LETTERS_AT_ONCE = 20
_BRIEF = {"transaction.timeout.ms": 30_000, "message.timeout.ms": 30_000}
"""If we are killed within a transaction, intake waits behind it for this long."""


@dataclass(frozen=True)
class DeadLetter:
    topic: str
    partition: int
    offset: int
    received_at: datetime
    key: bytes | None
    value: bytes | None
    cause: str
    resubmitted: bool = False

    @property
    def id(self) -> str:
        """It is made from the letter, and not from its place, so a restore leaves it the same."""
        origin = f"{self.topic}/{self.partition}/{self.offset}/{self.received_at.timestamp()}/{self.cause}"
        return hashlib.sha256(origin.encode()).hexdigest()[:12]

    @property
    def name(self) -> str:
        """The topic's name in the catalogue, whatever prefix it had."""
        return catalogue.topic(self.topic.rpartition(".")[2]).name


def dead_letters(cluster: Cluster) -> Iterator[DeadLetter]:
    """Oldest first."""
    sent = _resubmitted(cluster)
    places = cluster.places("dead_letters")
    for batch in read_between(cluster, cluster.starts(places), cluster.stable_ends(places), _LETTERS_AT_ONCE):
        for row in output_frame(cluster, "dead_letters", batch).iter_rows(named=True):
            letter = DeadLetter(**row)
            yield replace(letter, resubmitted=letter.id in sent)


def find(cluster: Cluster, identity: str) -> DeadLetter:
    for letter in dead_letters(cluster):
        if letter.id == identity.strip().lower():
            return letter
    raise InputError(f"there is no dead letter {identity!r}. `mhhs dead-letters list` shows their ids.")


class Resubmitter:
    """Making one stops any earlier one, so letters that are read after this cannot be sent twice."""

    @kafka_errors()
    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._writer = Writer(cluster, {"transactional.id": cluster.topic("resubmissions")} | _BRIEF)
        self._writer.producer.init_transactions(REQUEST_SECONDS)

    def objection(self, letter: DeadLetter) -> str | None:
        """Why the letter may not be sent."""
        if letter.resubmitted:
            return "it has been resubmitted already"
        if catalogue.topic(letter.name).direction != "in":
            return f"{letter.topic} is not an input topic"
        reasons = self._cluster.settings.require_reasons
        decoded = codec.decode(letter.name, [letter.value], registry=self._cluster.registry, require_reasons=reasons)
        return next((f"it would be a dead letter again: {cause}" for _, cause in decoded.dead), None)

    @kafka_errors()
    def send(self, letter: DeadLetter) -> None:
        """The message, and the note that it was sent, are one transaction."""
        note = RecordBatch("resubmissions", [letter.id.encode()], [str(FORMAT_VERSION).encode()])
        self._writer.producer.begin_transaction()
        self._writer.send([RecordBatch(letter.name, [letter.key], [letter.value]), note])
        self._writer.producer.commit_transaction(REQUEST_SECONDS)


def _resubmitted(cluster: Cluster) -> set[str]:
    places = cluster.places("resubmissions")
    batches = read_between(cluster, cluster.starts(places), cluster.ends(places))
    return {(message.key() or b"").decode(errors="replace") for batch in batches for message in batch}
