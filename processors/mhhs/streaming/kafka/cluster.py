"""One installation's topics and groups on a Kafka cluster."""

import io
import time
import warnings
import weakref
from collections.abc import Iterable

from confluent_kafka import TopicPartition
from confluent_kafka.admin import GroupMember as DescribedMember

from mhhs.streaming.kafka.failures import ATTEMPT_S, kafka_errors, patiently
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
        return len(self._members(group, settled))

    @kafka_errors()
    def unheld(self, group: Group) -> int | None:
        """How many of the group's partitions no member has been given. None while they are being shared out."""
        if not (members := self._members(group, settled=True)):
            return None
        return len(self.places(*group.shared)) - sum(_partitions_in(each.assignment) for each in members)

    def _members(self, group: Group, settled: bool) -> list[DescribedMember]:
        name = group.kafka_name(self.settings.prefix)
        with self.asking() as admin:
            if not (found := admin.list_groups(name, ATTEMPT_S)):
                # The client asks only the brokers that it knows, and the group may be on one that has since come back.
                admin.list_topics(timeout=ATTEMPT_S)
                found = admin.list_groups(name, ATTEMPT_S)
        return [member for each in found if each.state == "Stable" or not settled for member in each.members]

    def _group(self, group: Group, settled: bool) -> GroupOffsets:
        if (group, settled) not in self._groups:
            name = group.kafka_name(self.settings.prefix)
            self._groups[group, settled] = GroupOffsets(self.config(), name, settled=settled)
        return self._groups[group, settled]


def _partitions_in(assignment: bytes | None) -> int:
    """Kafka's ConsumerProtocolAssignment: a version, then a list of topics, each a name and a list of partitions."""
    stream, total = io.BytesIO(assignment or b""), 0

    def number(width: int) -> int:
        return int.from_bytes(stream.read(width))

    number(2)
    for _ in range(number(4)):
        stream.read(number(2))
        total += (partitions := number(4))
        stream.read(4 * partitions)
    return total
