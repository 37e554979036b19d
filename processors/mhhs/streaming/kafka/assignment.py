"""The commit order: outputs and offsets in one Kafka transaction, and only then anything kept elsewhere."""

import time
from collections import Counter
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any

from mhhs.errors import MhhsError
from mhhs.monitoring.monitor import Monitor
from mhhs.streaming.kafka.cluster import REQUEST_SECONDS, Cluster, Offsets, Place
from mhhs.streaming.kafka.failures import kafka_errors, within
from mhhs.streaming.kafka.groups import RUNS, Group
from mhhs.streaming.kafka.positions import position_records
from mhhs.streaming.kafka.reader import Reader
from mhhs.streaming.kafka.writer import RecordBatch, Writer

TRANSACTION_SECONDS = 60
"""A dead worker's transaction does not wait this long: its successor ends it."""

SLICE_SECONDS = 1.0
SLICE_BYTES = 32 << 20
"""Work with no end in sight commits what it has when it reaches either of these."""

_OFFSETS_SECONDS = 10.0
_ABORT_SECONDS = 2.0


class ShortTransaction:
    """The records for one short transaction."""

    def __init__(self) -> None:
        self.records: list[RecordBatch] = []
        self._bytes, self._deadline = 0, time.monotonic() + SLICE_SECONDS

    @property
    def is_full(self) -> bool:
        return self._bytes >= SLICE_BYTES or time.monotonic() > self._deadline

    def add(self, batches: Iterable[RecordBatch]) -> None:
        for records in batches:
            self.records.append(records)
            self._bytes += records.size_bytes


class Assignment:
    """The partitions of a group that one worker holds, until a rebalance or any failure ends that.

    A worker that lost its partitions without knowing is fenced twice. Each partition has a transactional id, which
    the next holder takes over, ending whatever was left open. And every transaction names the worker's generation of
    the group, which the broker refuses once the group has gone on without it.
    """

    def __init__(
        self, cluster: Cluster, group: Group, places: list[Place], generation: Callable[[], Any], monitor: Monitor
    ) -> None:
        self.cluster = cluster
        self.group = group
        self.places = sorted(places)
        self.monitor = monitor
        self.resources = ExitStack()
        """What is closed when the assignment ends."""
        self._generation = generation
        with ThreadPoolExecutor(8) as threads:
            self._writer, *_ = threads.map(self._take_over, self.places)

    def committed(self, places: list[Place]) -> Offsets:
        """Where the last holder got to. A partition that is new to the group starts at zero.

        If Kafka has forgotten them, or release 0.1 left them with no lasting copy, they are committed again.
        """
        offsets = dict.fromkeys(places, 0) | self.cluster.committed(self.group, places, settled=True)
        if not self.cluster.is_kept_twice(self.group, offsets):
            self.commit([], offsets)
        return offsets

    def reader(self, starts: Offsets) -> Reader:
        return self.resources.enter_context(Reader(self.cluster, starts))

    @kafka_errors()
    def commit(self, outputs: Iterable[RecordBatch], offsets: Offsets) -> None:
        """Publish all the outputs and move the offsets, or do neither.

        After an error the caller cannot know which. It must keep nothing, and let its successor read the outcome.
        """
        assert offsets, "only a transaction with offsets is checked against the group's generation"
        self._writer.producer.begin_transaction()
        try:
            written = self._write(outputs)
            self._writer.write(position_records(self.group, offsets))
            self._add_offsets(offsets)
            self._end()
        except BaseException:
            self.monitor.count("aborts")
            with suppress(MhhsError), kafka_errors():
                self._writer.producer.abort_transaction(_ABORT_SECONDS)
            raise
        for name, count in written.items():
            self.monitor.gave(name, count)

    def ends_so_far(self, places: list[Place]) -> Offsets:
        """Within a transaction: the offsets past all that it has written up to now."""
        self._writer.flush()
        return self.cluster.ends(places)

    def _write(self, outputs: Iterable[RecordBatch]) -> Counter[str]:
        written: Counter[str] = Counter()
        for records in outputs:
            self._writer.write(records)
            written[records.name] += len(records.values)
        self._writer.flush()
        return written

    def _add_offsets(self, offsets: Offsets) -> None:
        """The client may wait for ever on a coordinator that has restarted, whatever limit it is given."""
        send, positions = self._writer.producer.send_offsets_to_transaction, self.cluster.to_kafka(offsets)
        within(_OFFSETS_SECONDS, partial(send, positions, self._generation(), _OFFSETS_SECONDS))

    def _end(self) -> None:
        self._writer.producer.commit_transaction(REQUEST_SECONDS)

    @kafka_errors()
    def _take_over(self, place: Place) -> Writer:
        name, partition = place
        identity = f"{self.cluster.topic(name)}.{partition}"
        limits = dict.fromkeys(("transaction.timeout.ms", "message.timeout.ms"), TRANSACTION_SECONDS * 1000)
        compression = "zstd" if self.cluster.settings.dip and self.group is RUNS else "none"
        writer = Writer(self.cluster, {"transactional.id": identity, "compression.type": compression, **limits})
        writer.producer.init_transactions(REQUEST_SECONDS)
        return writer
