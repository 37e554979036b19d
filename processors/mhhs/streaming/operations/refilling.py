"""Filling new topics from a stack's backup. Kafka numbers the records afresh, so our stored offsets are renumbered."""

import time
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import contextmanager

import polars as pl

from mhhs.backups.index import Log
from mhhs.backups.reading import Backup
from mhhs.backups.records import Record, batches, read_records
from mhhs.errors import InputError, ServiceError
from mhhs.formats import catalogue
from mhhs.formats import messages as codec
from mhhs.formats.limits import MAX_MESSAGE_BYTES
from mhhs.rules.days import moment
from mhhs.streaming.kafka.batches import records_of
from mhhs.streaming.kafka.cluster import Cluster, Offsets, Place
from mhhs.streaming.kafka.failures import kafka_errors
from mhhs.streaming.kafka.topic_settings import change_setting
from mhhs.streaming.kafka.writer import RecordBatch, Writer
from mhhs.streaming.topics import completed

AFTER_THE_GAP = 1
"""A log that lacks its beginning starts here, after a deleted record, so that no reader takes it for a whole one."""

_FLUSH_BYTES = 16 * 2**20
_MOST_RECORD_BYTES = 2**20
_MOST_KEY_BYTES = 40_000
_MOST_AHEAD_MS = 30 * 60_000
"""A broker refuses a timestamp that is an hour ahead of its clock."""


class ForeignWritesError(ServiceError):
    """The topics hold records that are not the restore's."""


class _Renumbering:
    """Old offsets to new ones, for one partition. It keeps only the places where their difference changes."""

    def __init__(self, log: Log, first: int) -> None:
        self._old, self._new = [log.start], [first]
        self.end = first

    def add(self, old: int) -> None:
        if old - self._old[-1] != self.end - self._new[-1]:
            self._old.append(old)
            self._new.append(self.end)
        self.end += 1

    def __call__(self, old: int) -> int:
        """The new offset of the first record at or after an old one."""
        run = bisect_right(self._old, old) - 1
        if run < 0:
            return 0
        run_end = self._new[run + 1] if run + 1 < len(self._new) else self.end
        return min(self._new[run] + old - self._old[run], run_end)


class Refilling:
    """`taken` is how far each input had been taken in by the role that sends its dead letters."""

    def __init__(self, cluster: Cluster, backup: Backup, taken: Offsets) -> None:
        self._cluster, self._backup, self._taken = cluster, backup, taken
        self._writer = Writer(cluster)
        self._renumberings: dict[Place, _Renumbering] = {}
        self._letters: list[RecordBatch] = []

    def fill_topics(self, logs: list[Log]) -> None:
        inputs = {log.topic for log in logs if log.segments and catalogue.topic(log.topic).direction == "in"}
        gaps = [log.place for log in logs if _lacks_its_beginning(log)]
        self._writer.send(RecordBatch(name, [None], [None], partition) for name, partition in gaps)
        self._cluster.delete_before(dict.fromkeys(gaps, AFTER_THE_GAP))
        with _senders_timestamps(self._cluster, inputs):
            for log in sorted(logs, key=lambda log: log.place == completed.MANIFESTS):  # they point into the reports
                self._renumberings[log.place] = _Renumbering(log, AFTER_THE_GAP if log.place in gaps else 0)
                self._write(log)
        ends = {place: renumbering.end for place, renumbering in self._renumberings.items()}
        if self._cluster.ends(ends) != ends:
            raise ForeignWritesError(
                "something else wrote to the topics during the restore. Stop it, and restore under another prefix."
            )
        self._writer.send(self._letters)

    def renumbered(self, offsets: Offsets) -> Offsets:
        return {place: self._renumberings[place](old) for place, old in offsets.items() if place in self._renumberings}

    @kafka_errors()
    def _write(self, log: Log) -> None:
        topic, records = self._cluster.topic(log.topic), read_records(self._backup, log)
        is_input = catalogue.topic(log.topic).direction == "in"
        for some in batches(self._fitting(log, records) if is_input else records, _FLUSH_BYTES):
            latest_ms = time.time_ns() // 1_000_000 + _MOST_AHEAD_MS
            for offset, timestamp_ms, key, value, headers in some:
                self._renumberings[log.place].add(offset)
                if log.place == completed.MANIFESTS:
                    headers = completed.renumbered(headers, lambda place, old: self._renumberings[place](old))
                stamp = min(max(timestamp_ms, 1), latest_ms)
                self._writer.producer.produce(topic, value, key, log.partition, timestamp=stamp, headers=dict(headers))
            self._writer.flush()

    def _fitting(self, log: Log, records: Iterator[Record]) -> Iterator[Record]:
        """Kafka limits a record's size after compression, so a sender can store what we cannot send again.

        Such a value can only become a dead letter, so it is made one here. Keys and headers mean nothing to intake.
        """
        for record in records:
            if len(record.value or b"") > MAX_MESSAGE_BYTES:
                if record.offset >= self._taken.get(log.place, 0):
                    self._letters += records_of(self._cluster, [("dead_letters", self._letter(log, record))])
            elif record.size_bytes > _MOST_RECORD_BYTES:
                yield record._replace(key=record.key and record.key[:_MOST_KEY_BYTES], headers={})
            else:
                yield record

    def _letter(self, log: Log, record: Record) -> pl.DataFrame:
        ((_, cause),) = codec.decode(log.topic, [record.value]).dead
        letter = {"topic": self._cluster.topic(log.topic), "partition": log.partition, "offset": record.offset}
        letter |= {"received_at": moment(1000 * record.timestamp_ms), "key": record.key, "value": record.value}
        return pl.DataFrame([letter | {"cause": cause}], catalogue.frame_schema("dead_letters"))


def _lacks_its_beginning(log: Log) -> bool:
    return log.topic == "ledger" or (log.start > 0 and not catalogue.topic(log.topic).compacted)


@contextmanager
def _senders_timestamps(cluster: Cluster, names: set[str]) -> Iterator[None]:
    """An input's timestamp is its time of receipt, which the rules use. So the broker must not stamp it again."""
    _set_timestamp_type(cluster, names, "CreateTime")
    yield
    _set_timestamp_type(cluster, names, "LogAppendTime")


def _set_timestamp_type(cluster: Cluster, names: set[str], kind: str) -> None:
    for name, cause in change_setting(cluster, names, "message.timestamp.type", kind).items():
        raise InputError(f"Kafka refused to set message.timestamp.type={kind} on {cluster.topic(name)}: {cause.str()}")
