"""How a worker ends: cleanly when it is asked to, and with one line when going on would lose or repeat data."""

from datetime import UTC, datetime

from confluent_kafka.admin import NewPartitions

from mhhs import Client, Reading
from mhhs.stack import free_port

READING = Reading("1200000000020", datetime(2025, 1, 15, 0, 30, tzinfo=UTC), [1])


def test_a_worker_that_stops_hands_its_stores_to_another_on_the_same_disk(rig):
    first = rig.add_worker("intake", "ledger")
    Client(rig.settings).publish_readings([READING])
    rig.wait_until(lambda: rig.records("rejections"))
    stores = first.stores()
    second = rig.add_worker("ledger", state_dir=first.state_dir)
    rig.wait_until(lambda: second.at_work)
    first.stop()
    rig.wait_until(lambda: second.says("holds ledger 0, ledger 1"))
    assert first.exit_status == 0
    assert second.stores() == stores and len(stores) == 2
    assert len(rig.records("rejections")) == 1


def test_readings_that_kafka_deleted_before_they_were_taken_in_stop_the_worker(rig):
    Client(rig.settings).publish_readings([READING])
    rig.cluster.delete_before(rig.cluster.ends(rig.cluster.places("readings")))
    assert "no longer holds offset 0" in rig.refusal("worker", "--role", "intake")


def test_a_changed_partition_count_stops_the_worker(rig):
    for answer in rig.cluster.admin.create_partitions([NewPartitions(rig.cluster.topic("ledger"), 3)]).values():
        answer.result()
    rig.wait_until(lambda: rig.cluster.refresh()["ledger"] == 3)
    assert "a partition count has been changed" in rig.refusal("worker", "--role", "intake")


def test_a_redis_that_is_not_there_stops_a_new_runs_worker(rig):
    assert "cannot use Redis" in rig.refusal("worker", "--role", "runs", "--redis", f"redis://127.0.0.1:{free_port()}")


def test_a_state_folder_that_cannot_be_made_stops_the_worker(rig):
    (file := rig.folder / "file").touch()
    assert "cannot be used" in rig.refusal("worker", "--role", "ledger", "--state-dir", file)
