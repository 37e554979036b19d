"""Topics that somebody else made or changed, and installations that lack a later release's topics."""

import uuid

import msgspec
import pytest
from confluent_kafka.admin import ConfigResource, NewTopic

from mhhs.errors import InputError
from mhhs.formats import catalogue
from mhhs.streaming.kafka.cluster import Cluster
from mhhs.streaming.kafka.layout import check_topics, create_topics, widen
from mhhs.streaming.kafka.topic_settings import relied_on
from mhhs.streaming.settings import Settings
from tests.streaming.rig import delete_topics, wait_until

WEEK_MS = "604800000"
WRONG = {
    "snapshots": {"retention.bytes": "1000000", "unclean.leader.election.enable": "true"},
    "readings": {"cleanup.policy": "compact", "message.timestamp.type": "CreateTime", "retention.ms": WEEK_MS},
    "run_state": {"cleanup.policy": "compact,delete", "min.insync.replicas": "2"},
    "dead_letters": {"retention.ms": WEEK_MS},
    "partials": {"max.message.bytes": "500000"},
    "findings": {},
}


def settings_of(cluster, name):
    (answer,) = cluster.admin.describe_configs([ConfigResource("topic", cluster.topic(name))]).values()
    return {key: entry.value for key, entry in answer.result().items()}


def declare(monkeypatch, name, **changes):
    monkeypatch.setitem(catalogue._TOPICS, name, msgspec.structs.replace(catalogue.topic(name), **changes))


@pytest.fixture(scope="module")
def cluster(kafka):
    """An installation, some of whose topics a script made first."""
    made = Cluster(Settings(kafka=kafka, prefix=f"test{uuid.uuid4().hex[:12]}"))
    topics = [NewTopic(made.topic(name), 1, config=config) for name, config in WRONG.items()]
    for answer in made.admin.create_topics(topics).values():
        answer.result()
    wait_until(lambda: len(made.refresh()) == len(WRONG))
    create_topics(made, 3)
    return made


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        ("snapshots", "retention.ms", "-1"),
        ("snapshots", "retention.bytes", "-1"),
        ("snapshots", "unclean.leader.election.enable", "false"),
        ("readings", "cleanup.policy", "delete"),
        ("readings", "message.timestamp.type", "LogAppendTime"),
        ("readings", "retention.ms", "-1"),
        ("run_state", "cleanup.policy", "compact"),
        ("run_state", "min.compaction.lag.ms", "3600000"),
        ("run_state", "min.insync.replicas", "1"),
        ("dead_letters", "max.message.bytes", "4000000"),
        ("partials", "max.message.bytes", "1001000"),
    ],
)
def test_a_setting_that_is_relied_on_is_mended(cluster, name, key, value):
    assert settings_of(cluster, name)[key] == value


def test_a_preference_is_set_unless_the_topic_has_a_value_of_its_own(cluster):
    assert settings_of(cluster, "findings")["retention.ms"] == str(430 * 86_400_000)
    assert settings_of(cluster, "dead_letters")["retention.ms"] == WEEK_MS


def test_a_topic_that_follows_the_ledger_is_given_its_partitions(cluster):
    assert cluster.partitions("snapshots") == 3


def test_three_replicas_need_two_in_sync():
    need = relied_on(catalogue.topic("ledger"), 3)["min.insync.replicas"]
    assert need.value == "2" and [need.accepts(count) for count in "1234"] == [False, True, True, False]


def test_a_forbidden_preference_is_done_without_and_the_rest_are_set(cluster, monkeypatch, caplog):
    declare(monkeypatch, "resubmissions", config={"segment.bytes": "1"})
    delete_topics(cluster, "resubmissions")
    assert create_topics(cluster) == [cluster.topic("resubmissions")]
    assert settings_of(cluster, "resubmissions")["retention.ms"] == "-1"
    assert "Going on without segment.bytes=1" in caplog.text


def test_a_forbidden_need_is_refused_by_name(cluster, monkeypatch):
    declare(monkeypatch, "answers", needs_at_least={"max.message.bytes": 2**40})
    with pytest.raises(InputError, match=r"relies on max.message.bytes=\d+ on \w+.answers, and Kafka refused"):
        check_topics(cluster)


@pytest.mark.parametrize("name", ["calendar", "load_shapes"])
def test_a_topic_whose_order_matters_is_refused_with_two_partitions(cluster, name):
    widen(cluster, {name: 2})
    with pytest.raises(InputError, match="has 2 partitions, and its messages are in order only if it has one"):
        check_topics(cluster)
    delete_topics(cluster, name)
    create_topics(cluster)


def test_a_worker_does_not_hide_that_history_was_deleted(cluster):
    delete_topics(cluster, "snapshot_index")
    with pytest.raises(InputError, match=r"has no topic \w+.snapshot-index"):
        check_topics(cluster)
    create_topics(cluster)
