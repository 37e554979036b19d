"""Filling new topics from a backup. Kafka numbers the records afresh, so every offset that we store is renumbered."""

import shutil
import tempfile
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import msgspec
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource, NewPartitions, ResourceType

from mhhs.blocks import Assembler
from mhhs.errors import InputError, ServiceError
from mhhs.formats import catalogue
from mhhs.ledger import Ledger
from mhhs.ledger.storage import archives
from mhhs.protocol.ledger_topic import LEDGER_RECORDS
from mhhs.streaming.kafka.cluster import REQUEST_SECONDS, Cluster, Offsets, Place
from mhhs.streaming.kafka.failures import kafka_errors, patiently
from mhhs.streaming.kafka.groups import GROUPS, LEDGER, Group
from mhhs.streaming.kafka.layout import create_topics
from mhhs.streaming.kafka.writer import RecordBatch, Writer
from mhhs.streaming.operations import archive
from mhhs.streaming.operations.archive import BackupIndex, Log, Record
from mhhs.streaming.topics import completed, partials, run_state
from mhhs.streaming.topics.snapshots import Snapshots

_AFTER_THE_GAP = 1
"""A log that lacks its beginning starts here, after a deleted record, so that no reader takes it for a whole one."""

_FLUSH_BYTES = 16 * 2**20
_RECORD_OVERHEAD_BYTES = 200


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


def restore(
    cluster: Cluster, folder: Path, partitions: int | None = None, replicas: int | None = None
) -> tuple[BackupIndex, int]:
    """Returns the backup's index, and the number of partitions that the ledger now has."""
    index = archive.checked_index(folder)
    partitions = partitions or cluster.refresh().get("ledger", index.partitions)
    logs, groups = index.logs, {name: dict(offsets) for name, offsets in index.offsets.items()}
    if partitions != index.partitions:
        _require_divisible(index, partitions)
        logs = [log for log in logs if log.topic != "ledger"] + [Log("ledger", n, 0, 0) for n in range(partitions)]
        groups[LEDGER.name] = {("ledger", n): 0 for n in range(partitions)}
    _make_empty_topics(cluster, logs, partitions, replicas)
    restoring = _Restoring(cluster, folder)
    restoring.fill_topics(logs)
    restoring.renumber_read_offsets()
    for name, offsets in groups.items():
        restoring.set_offsets(name, offsets)
    for partition, store in _stores(folder, index, partitions):  # last, as no ledger can start without its snapshot
        Snapshots(cluster, partition).upload(store, _AFTER_THE_GAP)
    return index, partitions


class _Restoring:
    def __init__(self, cluster: Cluster, folder: Path) -> None:
        self._cluster, self._folder = cluster, folder
        self._writer = Writer(cluster)
        self._renumberings: dict[Place, _Renumbering] = {}

    def fill_topics(self, logs: list[Log]) -> None:
        inputs = {log.topic for log in logs if log.start < log.end and catalogue.topic(log.topic).direction == "in"}
        with _senders_timestamps(self._cluster, inputs):
            gaps = [log.place for log in logs if _lacks_its_beginning(log)]
            self._writer.send(RecordBatch(name, [None], [None], partition) for name, partition in gaps)
            self._cluster.delete_before(dict.fromkeys(gaps, _AFTER_THE_GAP))
            for log in sorted(logs, key=lambda log: log.place == completed.MANIFESTS):  # they point into the reports
                self._renumberings[log.place] = _Renumbering(log, _AFTER_THE_GAP if log.place in gaps else 0)
                self._write(log)
        ends = {place: renumbering.end for place, renumbering in self._renumberings.items()}
        if self._cluster.ends(ends) != ends:
            raise ServiceError(
                "something else wrote to the topics during the restore. Stop it, and restore under another prefix."
            )

    def renumber_read_offsets(self) -> None:
        offsets = run_state.ReadOffsets.of(run_state.published_state(self._cluster))
        offsets.inputs = list(self._renumbered(dict(offsets.inputs)).items())
        offsets.partials = {run: self._renumberings[partials.PLACE](old) for run, old in offsets.partials.items()}
        self._writer.send([run_state.records_of(run_state.OFFSETS_KEY, msgspec.json.encode(offsets))])

    def set_offsets(self, group: str, offsets: Offsets) -> None:
        if renumbered := self._renumbered(offsets):
            self._cluster.set_offsets(Group(group, "", (), ()), renumbered)

    def _renumbered(self, offsets: Offsets) -> Offsets:
        return {place: self._renumberings[place](old) for place, old in offsets.items() if place in self._renumberings}

    @kafka_errors()
    def _write(self, log: Log) -> None:
        topic, unsent_bytes = self._cluster.topic(log.topic), 0
        for record in archive.read_records(self._folder, log):
            self._renumberings[log.place].add(record["offset"])
            headers = record["headers"]
            if log.place == completed.MANIFESTS:
                headers = completed.renumbered(headers, lambda place, old: self._renumberings[place](old))
            self._writer.producer.produce(
                topic, record["value"], record["key"], log.partition, timestamp=record["timestamp_ms"], headers=headers
            )
            unsent_bytes += len(record["value"] or b"") + _RECORD_OVERHEAD_BYTES
            if unsent_bytes > _FLUSH_BYTES:
                self._writer.flush()
                unsent_bytes = 0
        self._writer.flush()


def _lacks_its_beginning(log: Log) -> bool:
    return log.topic == "ledger" or (log.start > 0 and not catalogue.topic(log.topic).compacted)


def _require_divisible(index: BackupIndex, partitions: int) -> None:
    if partitions % index.partitions:
        raise InputError(
            f"the backup has {index.partitions} ledger partitions, so it can be restored to "
            f"{index.partitions}, {2 * index.partitions}, {3 * index.partitions} and so on, but not to {partitions}."
        )
    if not index.idle:
        raise InputError(
            "to change the partitions, the backup must be taken when the ledger has no lag and no run is open, as "
            "`mhhs status` shows. Take another, or restore this one as it is, let it catch up, and back that up."
        )


def _make_empty_topics(cluster: Cluster, logs: list[Log], partitions: int, replicas: int | None) -> None:
    where = f"Kafka at {cluster.settings.kafka}"
    if (existing := cluster.refresh()) and any(cluster.ends(cluster.places(*existing)).values()):
        raise InputError(
            f"{where} already holds data under the prefix {cluster.settings.prefix}. "
            "Restore to another cluster, or give another --prefix."
        )
    if any(map(cluster.members, GROUPS)):
        raise InputError(f"workers are running on {where}. Stop them until the restore has ended.")
    create_topics(cluster, partitions, replicas)
    _widen(cluster, {log.topic: log.partition + 1 for log in sorted(logs, key=lambda log: log.partition)})


@patiently
def _widen(cluster: Cluster, wanted: dict[str, int]) -> None:
    """An operator may have given a public topic more partitions than the catalogue does."""
    counts = cluster.refresh()
    if short := [NewPartitions(cluster.topic(name), count) for name, count in wanted.items() if counts[name] < count]:
        for answer in cluster.admin.create_partitions(short).values():
            answer.result()
        raise ServiceError("Kafka has not finished adding partitions.")


@contextmanager
def _senders_timestamps(cluster: Cluster, names: set[str]) -> Iterator[None]:
    """An input's timestamp is its time of receipt, which the rules use. So the broker must not stamp it again."""
    _set_timestamp_type(cluster, names, "CreateTime")
    yield
    _set_timestamp_type(cluster, names, "LogAppendTime")


@patiently
def _set_timestamp_type(cluster: Cluster, names: set[str], kind: str) -> None:
    entry = ConfigEntry("message.timestamp.type", kind, incremental_operation=AlterConfigOpType.SET)
    topics = [ConfigResource(ResourceType.TOPIC, cluster.topic(name), incremental_configs=[entry]) for name in names]
    if not topics:
        return
    for answer in cluster.admin.incremental_alter_configs(topics, request_timeout=REQUEST_SECONDS).values():
        answer.result()
    described = cluster.admin.describe_configs(topics, request_timeout=REQUEST_SECONDS).values()
    if any(answer.result()[entry.name].value != kind for answer in described):
        raise ServiceError("Kafka has not finished changing the topics' settings.")


def _stores(folder: Path, index: BackupIndex, partitions: int) -> Iterator[tuple[int, Path]]:
    """Each new partition's store, in a file that lasts until the next is asked for."""
    for log in (log for log in index.logs if log.topic == "ledger"):
        with tempfile.TemporaryDirectory(prefix="mhhs-restore-") as scratch:
            file, whole, part = (Path(scratch, name) for name in ("file", "whole", "part"))
            shutil.copyfile(folder / archive.store_file(log.partition, index.version), file)
            archives.unpack(file, whole, durable=False)
            with closing(Ledger(whole, log.partition, index.partitions, durable=False)) as ledger:
                if partitions == index.partitions:
                    ledger.commit(_AFTER_THE_GAP)
                    ledger.snapshot(file)
                    yield log.partition, file
                    continue
                _replay(ledger, archive.read_records(folder, log))
                ledger.commit(_AFTER_THE_GAP)
                for partition in range(log.partition, partitions, index.partitions):
                    ledger.split_off(part, partition, partitions)
                    with closing(Ledger(part, partition, partitions, durable=False)) as share:
                        share.snapshot(file)
                    shutil.rmtree(part)
                    yield partition, file


def _replay(ledger: Ledger, records: Iterable[Record]) -> None:
    assembler = Assembler(*LEDGER_RECORDS)
    for record in records:
        if block := assembler.add(record["value"]):
            ledger.apply(block, record["offset"], quiet=True)
