"""The places of the named subscribers."""

from mhhs.streaming.kafka.cluster import REQUEST_SECONDS, Cluster, Offsets
from mhhs.streaming.kafka.failures import patiently
from mhhs.streaming.kafka.groups import SUBSCRIBER, SUBSCRIPTIONS, Group, subscriber_group


def subscribers(cluster: Cluster) -> dict[str, Offsets]:
    """By the name of each one's group, whether or not Kafka still knows it."""
    return cluster.positions[SUBSCRIPTIONS].of_all() | {group.name: at for group, at in _known_to_kafka(cluster) if at}


def keep_subscribers(cluster: Cluster) -> None:
    """Copy the places that only Kafka's groups have: those of release 0.1's clients, and any that were set by hand."""
    positions = cluster.positions[SUBSCRIPTIONS]
    if known := _known_to_kafka(cluster):
        kept = positions.of_all()
        for group, offsets in known:
            if offsets and offsets != kept.get(group.name):
                positions.keep(group, cluster.committed(group, offsets))


@patiently
def _known_to_kafka(cluster: Cluster) -> list[tuple[Group, Offsets]]:
    start = f"{cluster.settings.prefix}.{SUBSCRIBER}"
    with cluster.asking() as admin:
        listed = admin.list_consumer_groups(request_timeout=REQUEST_SECONDS).result().valid
    groups = [subscriber_group(g.group_id.removeprefix(start)) for g in listed if g.group_id.startswith(start)]
    return [(group, cluster.known_to_kafka(group, cluster.places(*group.reads))) for group in groups]
