"""One installation's topics and groups on a Kafka cluster."""

import time
import warnings
import weakref
from collections.abc import Iterable

from confluent_kafka import TopicPartition

from mhhs.streaming.kafka.failures import ATTEMPT_S, patiently
from mhhs.streaming.kafka.group_offsets import GroupOffsets
from mhhs.streaming.kafka.groups import POSITIONS, SUBSCRIPTIONS, Group
from mhhs.streaming.kafka.positions import Positions
from mhhs.streaming.kafka.topics import REQUEST_SECONDS, Offsets, Place, Topics, reached
from mhhs.streaming.settings import Settings

__all__ = ["REQUEST_SECONDS", "Cluster", "Offsets", "Place", "reached"]

# Its successor, describe_consumer_groups, can crash or hang the process when a coordinator is away (librdkafka's 4605).
warnings.filterwarnings("ignore", "list_groups", DeprecationWarning)


class Cluster(Topics):
    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._groups: dict[tuple[Group, bool], GroupOffsets] = {}
        # With no circle of references, the Kafka clients are closed as soon as the cluster is let go.
        self.positions = {name: Positions(weakref.proxy(self), name) for name in (POSITIONS, SUBSCRIPTIONS)}

    def committed(self, group: Group, places: Iterable[Place], *, settled: bool = False) -> Offsets:
        """The group's offsets, even those that Kafka has forgotten.

        With `settled`, wait for any transaction that is about to change them.
        """
        places = list(places)
        known = self.known_to_kafka(group, places, settled=settled)
        if lacking := [place for place in places if place not in known]:
            return known | self.positions[group.kept_in].of(group, lacking, settled=settled)
        return known

    @patiently
    def known_to_kafka(self, group: Group, places: Iterable[Place], *, settled: bool = False) -> Offsets:
        wanted = [TopicPartition(self.topic(name), partition) for name, partition in places]
        return self.to_offsets(self._group(group, settled).read(wanted))

    def is_kept_twice(self, group: Group, offsets: Offsets) -> bool:
        """Whether both the group and its lasting copy have these offsets."""
        copied = self.positions[group.kept_in].of(group, list(offsets), settled=False)
        return offsets == copied == self.known_to_kafka(group, offsets)

    @patiently
    def set_offsets(self, group: Group, offsets: Offsets) -> None:
        """For a group with no members."""
        self.to_offsets(self._group(group, settled=False).write(self.to_kafka(offsets)))
        self.positions[group.kept_in].keep(group, offsets)

    def has_reached(self, group: Group, ends: Offsets, patience_s: float = 0.0) -> bool:
        """Whether the group has committed everything before these offsets, or does so in the time allowed."""
        wanted = {place: end for place, end in ends.items() if end and place[0] in group.reads}
        started = time.monotonic()
        while wanted and not reached(self.committed(group, wanted), wanted):
            waited_s = time.monotonic() - started
            if waited_s >= patience_s:
                return False
            time.sleep(min(0.005 + waited_s / 4, 0.1))
        return True

    @patiently
    def members(self, group: Group, *, settled: bool = False) -> int:
        """How many workers are in the group. With `settled`, none count while its partitions are being shared out."""
        with self.asking() as admin:
            found = admin.list_groups(group.kafka_name(self.settings.prefix), ATTEMPT_S)
        return sum(len(each.members) for each in found if each.state == "Stable" or not settled)

    def _group(self, group: Group, settled: bool) -> GroupOffsets:
        if (group, settled) not in self._groups:
            name = group.kafka_name(self.settings.prefix)
            self._groups[group, settled] = GroupOffsets(self.config(), name, settled=settled)
        return self._groups[group, settled]
