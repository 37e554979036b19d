"""The settings of the topics: those that we rely on are mended or refused, and the others are only asked for."""

import logging
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from math import inf

from confluent_kafka import KafkaError
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource, ConfigSource, ResourceType

from mhhs.errors import InputError, ServiceError
from mhhs.formats import catalogue
from mhhs.streaming.kafka.cluster import REQUEST_SECONDS, Cluster
from mhhs.streaming.kafka.failures import patiently, refusal_in

_LARGEST_BATCH_BYTES = 1_001_000
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Need:
    value: str
    """What it is set to, if it has a value that we cannot work with."""
    accepts: Callable[[str], bool]


def relied_on(topic: catalogue.Topic, replicas: int) -> dict[str, Need]:
    """How long to keep an output is the operator's choice, except the manifests, by which the runs are found."""
    config, in_sync = topic.kafka_config(), 2 if replicas >= 3 else 1
    needs = {
        "cleanup.policy": _exactly(config["cleanup.policy"]),
        "max.message.bytes": _within(_LARGEST_BATCH_BYTES, inf),
        "min.insync.replicas": _within(in_sync, replicas),
        "unclean.leader.election.enable": _exactly("false"),
    }
    if topic.direction != "out" or topic.name == "manifests":
        needs |= {name: _keeping(int(config[name])) for name in ("retention.ms", "retention.bytes")}
    if topic.direction == "in" or topic.name == "questions":
        needs["message.timestamp.type"] = _exactly(config["message.timestamp.type"])
    return needs | {name: _within(least, inf) for name, least in topic.needs_at_least.items()}


def mend_settings(cluster: Cluster, replicas: Mapping[str, int], new: Collection[str] = ()) -> None:
    """Check these topics, which have so many replicas. A preference never displaces a value that a topic was given."""
    changes: dict[tuple[str, str, bool], list[str]] = defaultdict(list)
    for name, found in _described(cluster, replicas).items():
        topic = catalogue.topic(name)
        preferred, needs = topic.kafka_config(), relied_on(topic, replicas[name])
        for key in sorted(found.keys() & (preferred | needs).keys()):
            if key in needs and not needs[key].accepts(str(found[key].value)):
                changes[key, needs[key].value, True].append(name)
            elif key in preferred and found[key].value != preferred[key] and not _is_the_topics_own(found[key]):
                changes[key, preferred[key], False].append(name)
    for (key, value, needed), names in changes.items():
        refusals = change_setting(cluster, names, key, value)
        if mended := [name for name in names if name not in refusals and name not in new]:
            _log.warning("Set %s=%s on %s.", key, value, _listed(cluster, mended))
        if refusals:
            what, why = f"{key}={value} on {_listed(cluster, refusals)}", next(iter(refusals.values())).str()
            if needed:
                raise InputError(
                    f"mhhs relies on {what}, and Kafka refused to set it: {why} Run `mhhs topics create` as a user "
                    'who may alter topics, or set it in the service\'s console. See "Topic settings" in '
                    "docs/operations.md."
                )
            _log.warning("Going on without %s, which is only preferred. Kafka refused it: %s", what, why)


@patiently
def change_setting(cluster: Cluster, names: Collection[str], key: str, value: str) -> dict[str, KafkaError]:
    """Return when these topics have the value, with the cause for each on which the broker forbids it."""
    entry = ConfigEntry(key, value, incremental_operation=AlterConfigOpType.SET)
    topics = [ConfigResource(ResourceType.TOPIC, cluster.topic(name), incremental_configs=[entry]) for name in names]
    with cluster.asking() as admin:
        answers = admin.incremental_alter_configs(topics, request_timeout=REQUEST_SECONDS) if topics else {}
        refusals = {cluster.name_of(it.name): cause for it, answer in answers.items() if (cause := refusal_in(answer))}
    changed = [name for name in names if name not in refusals]
    if any(found[key].value != value for found in _described(cluster, changed).values()):
        raise ServiceError(f"Kafka accepted {key}={value} for {_listed(cluster, changed)}, but has not applied it.")
    return refusals


@patiently
def _described(cluster: Cluster, names: Collection[str]) -> dict[str, dict[str, ConfigEntry]]:
    topics = [ConfigResource(ResourceType.TOPIC, cluster.topic(name)) for name in names]
    with cluster.asking() as admin:
        answers = admin.describe_configs(topics, request_timeout=REQUEST_SECONDS) if topics else {}
        for topic, answer in answers.items():
            if cause := refusal_in(answer):
                raise InputError(
                    f"the settings of {topic.name} cannot be checked: {cause.str()} This user needs the ACL "
                    "DescribeConfigs: see docs/security.md."
                )
        return {cluster.name_of(topic.name): answer.result() for topic, answer in answers.items()}


def _is_the_topics_own(found: ConfigEntry) -> bool:
    return ConfigSource(found.source) is ConfigSource.DYNAMIC_TOPIC_CONFIG


def _exactly(value: str) -> Need:
    return Need(value, lambda found: found == value)


def _within(least: int, most: float) -> Need:
    return Need(str(least), lambda found: least <= int(found) <= most)


def _keeping(least: int) -> Need:
    """To Kafka, -1 is no limit."""
    return Need(str(least), lambda found: int(found) == -1 or 0 <= least <= int(found))


def _listed(cluster: Cluster, names: Collection[str]) -> str:
    first, *others = map(cluster.topic, names)
    return ", ".join([first, *others]) if len(others) < 4 else f"{first} and {len(others)} other topics"
