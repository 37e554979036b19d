"""The commit order: outputs and offsets in one Kafka transaction, and only then anything kept elsewhere."""

from collections import Counter
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any

from mhhs.errors import MhhsError
from mhhs.monitoring.monitor import Monitor
from mhhs.streaming.kafka.cluster import REQUEST_SECONDS, Cluster, Offsets, Place
from mhhs.streaming.kafka.failures import kafka_errors, within
from mhhs.streaming.kafka.groups import Group
from mhhs.streaming.kafka.positions import position_records
from mhhs.streaming.kafka.reader import Reader
from mhhs.streaming.kafka.writer import RecordBatch, Writer

TRANSACTION_SECONDS = 900
"""The most that a broker allows by default. A dead worker's transaction does not wait for it: its successor ends it."""

_OFFSETS_SECONDS = 10.0
_ABORT_SECONDS = 2.0


class Assignment:
    """The partitions of a group that one worker holds, until a rebalance or any failure ends that.

    A worker that lost its partitions without knowing is fenced twice. Each partition has a transactional id, which
    the next holder takes over, ending whatever was left open. And every transaction names the generation of the group
    in which the assignment began, which the broker refuses once there is another.
    """

    def __init__(self, cluster: Cluster, group: Group, places: list[Place], generation: Any, monitor: Monitor) -> None:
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
        within(_OFFSETS_SECONDS, partial(send, positions, self._generation, _OFFSETS_SECONDS))

    def _end(self) -> None:
        self._writer.producer.commit_transaction(REQUEST_SECONDS)

    @kafka_errors()
    def _take_over(self, place: Place) -> Writer:
        name, partition = place
        identity = f"{self.cluster.topic(name)}.{partition}"
        config = {"transactional.id": identity, "transaction.timeout.ms": TRANSACTION_SECONDS * 1000}
        writer = Writer(self.cluster, config)
        writer.producer.init_transactions(REQUEST_SECONDS)
        return writer
