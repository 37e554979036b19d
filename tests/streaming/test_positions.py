"""Kafka forgets a quiet group's offsets. Deleting the group does the same at once."""

from datetime import UTC, datetime

from mhhs import Client, Reading
from mhhs.streaming.kafka.cluster import Cluster
from mhhs.streaming.kafka.groups import CHANGES, GROUPS, POSITIONS, SUBSCRIPTIONS, subscriber_group
from mhhs.streaming.kafka.layout import original_partitions, widen
from mhhs.streaming.kafka.subscribers import subscribers
from tests.streaming.rig import delete_topics

UNREGISTERED = Reading("1200000000020", datetime(2025, 1, 15, 0, 30, tzinfo=UTC), [1])


def forget(rig, *groups):
    rig.wait_until(lambda: not any(map(rig.cluster.members, groups)))
    names = [group.kafka_name(rig.settings.prefix) for group in groups]
    for answer in rig.cluster.admin.delete_consumer_groups(names).values():
        answer.result()


def numbers(rig, subscriber):
    return [run.number for run in Client(rig.settings).runs(subscriber, wait_s=0)]


def reject_a_reading_and_run(rig):
    rig.wait_until_ready()
    client = Client(rig.settings)
    client.publish_readings([UNREGISTERED])
    client.run("2025-01-15", "SF")


def test_workers_and_subscribers_go_on_from_offsets_that_kafka_has_forgotten(rig):
    worker = rig.add_worker()
    reject_a_reading_and_run(rig)
    worker.stop()
    delete_topics(rig.cluster, POSITIONS, SUBSCRIPTIONS)  # as release 0.1 left it
    assert len(numbers(rig, "earlier")) == 1

    worker.start()
    rig.wait_until(lambda: worker.at_work)
    assert len(numbers(rig, "later")) == 1
    worker.stop()
    forget(rig, *GROUPS, subscriber_group("earlier"), subscriber_group("later"))
    assert subscribers(Cluster(rig.settings)).keys() == {"subscriber.earlier", "subscriber.later"}

    worker.start()
    reject_a_reading_and_run(rig)
    assert len(rig.records("rejections")) == 2
    assert len(numbers(rig, "earlier")) == len(numbers(rig, "later")) == 1

    worker.stop()
    cluster = Cluster(rig.settings)
    before = {group: cluster.committed(group, cluster.places(*group.reads)) for group in GROUPS}
    forget(rig, *GROUPS)
    assert before == {group: cluster.committed(group, cluster.places(*group.reads)) for group in GROUPS}
    assert all(any(offsets.values()) for group, offsets in before.items() if group is not CHANGES)
    widen(cluster, {"ledger": 3})
    assert original_partitions(cluster) == 2
