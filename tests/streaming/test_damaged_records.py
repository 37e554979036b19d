"""A broker sends what is on its disk without looking at it, so only a reader can find damage there."""

from datetime import UTC, date, datetime

import pytest
import redis
from confluent_kafka import Producer

from mhhs import Client, Reading
from mhhs.errors import StoredDataError
from mhhs.streaming.kafka.groups import READINGS
from mhhs.streaming.kafka.picker import Picker
from mhhs.streaming.kafka.writer import Writer
from mhhs.streaming.topics.run_state import OFFSETS_KEY, hash_name
from mhhs.streaming.topics.state_records import PLACE, piece_key, records_of

READING_DAY = date(2025, 1, 15)
READING = Reading("1200000000020", datetime(2025, 1, 15, 0, 30, tzinfo=UTC), [1])


@pytest.fixture
def broker(new_kafka):
    return new_kafka()


def change_on_disk(broker, topic, partition, old, new):
    (segment,) = broker.log.parent.glob(f"data/{topic}-{partition}/*.log")
    with segment.open("r+b") as file:
        file.seek(file.read().rindex(old))
        file.write(new)


def test_a_single_look_up_refuses_a_record_that_changed_on_the_brokers_disk(new_rig, broker):
    with new_rig(1, kafka=broker.address) as rig:
        topic = rig.cluster.topic("run_state")
        Writer(rig.cluster, {"compression.type": "none"}).send([records_of("key", b"0020")])
        assert Picker(rig.cluster, PLACE).at(0).value().endswith(b"0020")
        change_on_disk(broker, topic, 0, b"0020", b"0021")
        with pytest.raises(StoredDataError, match=f"Kafka's copy of {topic} partition 0 is damaged at offset 0"):
            Picker(rig.cluster, PLACE).at(0)


def test_offsets_that_changed_in_redis_stop_the_runs_worker_until_its_copy_is_deleted(new_rig):
    with new_rig(1) as rig:
        worker, client = rig.add_worker(), Client(rig.settings)
        client.publish_readings([READING])
        digest = client.run(READING_DAY, "SF").manifest["digest"]
        worker.stop()
        with redis.from_url(rig.settings.redis) as copy:
            name, field = hash_name(rig.settings.prefix), piece_key(OFFSETS_KEY, 0)
            copy.hset(name, field, copy.hget(name, field).replace(b'["calendar",0],', b'["calendar",0],9'))
            assert "the run state's offsets are damaged" in rig.refusal("worker", "--role", "runs")
            copy.delete(name)
        worker.start()
        assert client.run(READING_DAY, "R1").manifest["digest"] == digest


def test_a_reading_that_changed_on_the_brokers_disk_stops_intake_until_it_is_sent_again(new_rig, broker):
    with new_rig(1, kafka=broker.address) as rig:
        Client(rig.settings).publish_readings([READING])
        (record,), topic = rig.records("readings"), rig.cluster.topic("readings")
        uncompressed = Producer({"bootstrap.servers": broker.address})
        uncompressed.produce(topic, record.value(), partition=record.partition())
        uncompressed.flush()
        del uncompressed
        change_on_disk(broker, topic, record.partition(), b"0020", b"0021")

        said = rig.refusal("worker", "--role", "intake")
        assert f"Kafka's copy of {topic} partition {record.partition()} is damaged at offset 1" in said

        rig.wait_until(lambda: not rig.cluster.members(READINGS))
        rig.cluster.set_offsets(READINGS, rig.cluster.ends(rig.cluster.places("readings")))
        Client(rig.settings).publish_readings([READING])
        rig.add_worker("intake", "ledger")
        rig.wait_until(lambda: rig.records("rejections"))
        rig.catch_up()
        assert {*rig.published("rejections")["mpan"]} == {READING.mpan}
