"""Making an installation's topics, and checking that nobody has changed what the workers depend on."""

import logging
from collections.abc import Mapping

from confluent_kafka import KafkaError
from confluent_kafka.admin import NewPartitions, NewTopic

from mhhs.errors import InputError, ServiceError, StoredDataError
from mhhs.formats import catalogue
from mhhs.streaming.kafka.cluster import REQUEST_SECONDS, Cluster
from mhhs.streaming.kafka.failures import patiently, refusal_in
from mhhs.streaming.kafka.groups import CHANGES, LEDGER, READINGS, Group
from mhhs.streaming.kafka.subscribers import keep_subscribers
from mhhs.streaming.kafka.topic_settings import mend_settings

_BROKERS_DEFAULT = -1
_HISTORY = ("ledger", "run_state", "snapshots", "snapshot_index", "partials", "manifests", "readings", "registrations")
"""Every release has had these. One that is missing was deleted, and an empty one in its place would hide that."""

_log = logging.getLogger(__name__)


def create_topics(cluster: Cluster, partitions: int | None = None, replicas: int | None = None) -> list[str]:
    """Make the topics that are missing, and return their Kafka names. Those that exist are checked and mended."""
    scaled = cluster.refresh().get("ledger", partitions or catalogue.DEFAULT_PARTITIONS)
    if partitions not in (None, scaled):
        raise InputError(
            f"{cluster.topic('ledger')} already has {scaled} partitions, and each MPAN's data is in one of them. "
            'See "More partitions" in docs/operations.md.'
        )
    made = _lay_out(cluster, scaled, replicas)
    _start_groups(cluster)
    keep_subscribers(cluster)
    return made


def check_topics(cluster: Cluster) -> None:
    """For a starting worker: make the topics that a later release has added, and check and mend them all."""
    cluster.places(*_HISTORY)
    if made := _lay_out(cluster, ledger_partitions(cluster), None):
        _log.warning("Made %s.", ", ".join(made))


@patiently
def widen(cluster: Cluster, wanted: Mapping[str, int]) -> None:
    """Give these topics at least so many partitions."""
    counts = cluster.refresh()
    if short := [NewPartitions(cluster.topic(name), count) for name, count in wanted.items() if counts[name] < count]:
        with cluster.asking() as admin:
            for topic, answer in admin.create_partitions(short, request_timeout=REQUEST_SECONDS).items():
                if cause := refusal_in(answer):
                    raise _refused(f"add partitions to {topic}", cause)
        raise ServiceError("Kafka has not finished adding partitions.")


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


def _lay_out(cluster: Cluster, scaled: int, replicas: int | None) -> list[str]:
    topics, existing = catalogue.topics(), cluster.replicas()
    missing = [name for name in topics if name not in existing]
    _make(cluster, missing, scaled, replicas or existing.get("ledger", _BROKERS_DEFAULT))
    mend_settings(cluster, cluster.replicas(), new=missing)
    widen(cluster, {name: scaled for name, topic in topics.items() if topic.partitions == "scaled"})
    for name in ("calendar", "manifests", *catalogue.STANDING):
        _require_order(cluster, name)
    return [*map(cluster.topic, missing)]


@patiently
def _make(cluster: Cluster, names: list[str], scaled: int, replicas: int) -> None:
    """A topic whose settings are refused is made with the one that some services never change. The rest then follow."""

    def refusals(configs: dict[str, dict[str, str]]) -> dict[str, KafkaError]:
        topics = [
            NewTopic(cluster.topic(name), catalogue.topic(name).partition_count(scaled), replicas, config=config)
            for name, config in configs.items()
        ]
        with cluster.asking() as admin:
            answers = admin.create_topics(topics, request_timeout=3 * REQUEST_SECONDS) if topics else {}
            return {cluster.name_of(topic): cause for topic, answer in answers.items() if (cause := refusal_in(answer))}

    wanted = {name: catalogue.topic(name).kafka_config() for name in names}
    plain = {name: {"cleanup.policy": wanted[name]["cleanup.policy"]} for name in refusals(wanted)}
    for name, cause in refusals(plain).items():
        raise _refused(f"make the topic {cluster.topic(name)}", cause)
    if not cluster.refresh().keys() >= wanted.keys():
        raise ServiceError("Kafka has not finished making the topics. Try again.")


def _refused(action: str, cause: KafkaError) -> InputError:
    return InputError(
        f"Kafka refused to {action}: {cause.str()} Run `mhhs topics create` as a user who may do that, with options "
        "that the cluster allows."
    )


def _require_order(cluster: Cluster, name: str) -> None:
    """A standing table that is already in use cannot be made again, and keeps its order if senders use one key."""
    if (count := cluster.partitions(name)) > 1:
        fault = f"{cluster.topic(name)} has {count} partitions, and its messages are in order only if it has one."
        if name not in catalogue.STANDING or not any(cluster.ends(cluster.places(name)).values()):
            raise InputError(f"{fault} Delete it, and run `mhhs topics create`.")
        _log.warning("%s Send every message with the same key.", fault)


def _start_groups(cluster: Cluster) -> None:
    """Give a new installation's groups offsets of zero."""
    if not any(cluster.ends(cluster.places("ledger")).values()):
        for group in (CHANGES, READINGS, LEDGER):
            places = cluster.places(*group.reads)
            if not cluster.committed(group, places):
                cluster.set_offsets(group, dict.fromkeys(places, 0))
