"""A lasting copy of the groups' offsets. Kafka forgets a quiet group's, and a compacted topic forgets nothing."""

import struct
import threading
from collections import defaultdict
from functools import cached_property
from itertools import chain

from mhhs.errors import StoredDataError
from mhhs.streaming.kafka.groups import Group
from mhhs.streaming.kafka.reader import read_between
from mhhs.streaming.kafka.topics import Offsets, Place, Topics
from mhhs.streaming.kafka.writer import RecordBatch, Writer

FORMAT_VERSION = 1

_VALUE = struct.Struct("<Bq")
"""The format version and the offset. The key is the group, the topic and the partition."""


def position_records(group: Group, offsets: Offsets) -> RecordBatch:
    keys = [f"{group.name}/{name}/{partition}".encode() for name, partition in offsets]
    return RecordBatch(group.kept_in, keys, [_VALUE.pack(FORMAT_VERSION, offset) for offset in offsets.values()], 0)


class Positions:
    """One topic of positions. Until a worker has made it for an earlier release's installation, it holds nothing."""

    def __init__(self, cluster: Topics, name: str) -> None:
        self._cluster = cluster
        self._place = (name, 0)
        self._lock = threading.Lock()
        self._read_to = 0
        self._of_group: dict[str, Offsets] = defaultdict(dict)

    def of(self, group: Group, places: list[Place], *, settled: bool) -> Offsets:
        """Only if there is something to find does `settled` wait, as any group's open transaction can hold it up."""
        found = self.of_all().get(group.name, {})
        if settled and found.keys() & set(places):
            found = self.of_all(settled=True)[group.name]
        return {place: found[place] for place in places if place in found}

    def of_all(self, *, settled: bool = False) -> dict[str, Offsets]:
        if not self._cluster.has_topic(self._place[0]):
            return {}
        ends = (self._cluster.ends if settled else self._cluster.stable_ends)([self._place])
        with self._lock:
            for message in chain.from_iterable(read_between(self._cluster, {self._place: self._read_to}, ends)):
                offset = _offset(message.value() or b"")
                group, name, partition = (message.key() or b"").decode().split("/")
                self._of_group[group][name, int(partition)] = offset
            self._read_to = max(self._read_to, ends[self._place])
            return {group: dict(offsets) for group, offsets in self._of_group.items()}

    def keep(self, group: Group, offsets: Offsets) -> None:
        if self._cluster.has_topic(group.kept_in):
            with self._lock:
                self._writer.send([position_records(group, offsets)])

    @cached_property
    def _writer(self) -> Writer:
        return Writer(self._cluster)


def _offset(value: bytes) -> int:
    if len(value) != _VALUE.size or value[0] != FORMAT_VERSION:
        raise StoredDataError(f"a stored position does not have format version {FORMAT_VERSION}. Upgrade mhhs.")
    return int(_VALUE.unpack(value)[1])
