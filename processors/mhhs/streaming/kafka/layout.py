"""Making an installation's topics, and checking that nobody has changed what the ledger depends on."""

from confluent_kafka import KafkaError
from confluent_kafka.admin import NewTopic

from mhhs.errors import InputError, ServiceError, StoredDataError
from mhhs.formats import catalogue
from mhhs.streaming.kafka.cluster import REQUEST_SECONDS, Cluster
from mhhs.streaming.kafka.failures import explained, kafka_errors, patiently
from mhhs.streaming.kafka.groups import CHANGES, LEDGER, READINGS, Group

_CONFIG = {
    "run_state": {"segment.bytes": str(64 * 2**20)},
    "snapshots": {"segment.bytes": str(128 * 2**20)},
    "ledger": {"segment.bytes": str(128 * 2**20)},
}
_BROKERS_DEFAULT = -1


@kafka_errors()
def create_topics(cluster: Cluster, partitions: int | None = None, replicas: int | None = None) -> list[str]:
    """Make the topics that are missing, and return their Kafka names. Those that exist are left as they are."""
    existing = cluster.refresh()
    scaled = existing.get("ledger", partitions or catalogue.DEFAULT_PARTITIONS)
    if partitions not in (None, scaled):
        raise InputError(
            f"{cluster.topic('ledger')} already has {scaled} partitions, and each MPAN's data is in one of them. "
            'See "More partitions" in docs/operations.md.'
        )
    missing = [
        NewTopic(
            cluster.topic(name),
            topic.partition_count(scaled),
            replicas or _BROKERS_DEFAULT,
            config=topic.kafka_config() | _CONFIG.get(name, {}),
        )
        for name, topic in catalogue.topics().items()
        if name not in existing
    ]
    if missing:
        for answer in cluster.admin.create_topics(missing, request_timeout=3 * REQUEST_SECONDS).values():
            if (error := answer.exception()) and error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
                raise explained(error.args[0])
    _start_groups(cluster)
    return [topic.topic for topic in missing]


def ledger_partitions(cluster: Cluster) -> int:
    """The number that MPANs are shared among, which must be the one that the installation began with."""
    count, began_with = cluster.partitions("ledger"), original_partitions(cluster)
    if count != began_with:
        raise StoredDataError(
            f"a partition count has been changed: {cluster.topic('ledger')} began with {began_with} and has {count}. "
            'Going on would part MPANs from their data. See "More partitions" in docs/operations.md.'
        )
    return count


def original_partitions(cluster: Cluster) -> int:
    """The ledger's group was given an offset for each partition at the beginning, and has none for any added since."""
    return len(cluster.committed(LEDGER, cluster.places("ledger"))) or cluster.partitions("ledger")


def require_offsets(cluster: Cluster, group: Group) -> None:
    """A group that had lost its offsets would take everything in a second time."""
    if not cluster.committed(group, cluster.places(*group.reads)):
        raise StoredDataError(
            f"the group {group.kafka_name(cluster.settings.prefix)} has no offsets. For a new installation, run "
            '`mhhs topics create`. Otherwise Kafka has lost them: see "Lost offsets" in docs/operations.md.'
        )


@patiently
def _start_groups(cluster: Cluster) -> None:
    """Give a new installation's groups offsets of zero."""
    if len(cluster.refresh()) < len(catalogue.topics()):
        raise ServiceError("Kafka has not finished making the topics. Try again.")
    if not any(cluster.ends(cluster.places("ledger")).values()):
        for group in (CHANGES, READINGS, LEDGER):
            places = cluster.places(*group.reads)
            if not cluster.committed(group, places):
                cluster.set_offsets(group, dict.fromkeys(places, 0))
