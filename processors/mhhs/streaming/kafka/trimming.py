"""Deleting old input that has been taken in. Kafka's own retention goes by age alone, and could delete a backlog."""

from datetime import datetime

from mhhs.streaming.kafka.cluster import Cluster, Offsets
from mhhs.streaming.kafka.groups import CHANGES, READINGS, RUNS

_READ_FROM_THE_START = ("participants",)


def trim_inputs(cluster: Cluster, received_before: datetime) -> None:
    needless: Offsets = {}
    for group in (CHANGES, READINGS, RUNS):
        places = cluster.places(*(name for name in group.reads if name not in _READ_FROM_THE_START))
        old = cluster.first_since(places, int(received_before.timestamp() * 1000))
        taken = cluster.committed(group, places)
        for place in places:
            needless[place] = min(needless.get(place, old[place]), taken.get(place, 0))
    starts = cluster.starts(needless)
    if trimmed := {place: offset for place, offset in needless.items() if offset > starts[place]}:
        cluster.delete_before(trimmed)
