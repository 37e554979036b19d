"""A broker sends what is on its disk without looking at it, so only a reader can find damage there."""

from datetime import UTC, datetime

from confluent_kafka import Producer

from mhhs import Client, Reading
from mhhs.streaming.kafka.groups import READINGS

READING = Reading("1200000000020", datetime(2025, 1, 15, 0, 30, tzinfo=UTC), [1])


def test_a_reading_that_changed_on_the_brokers_disk_stops_intake_until_it_is_sent_again(new_rig, new_kafka):
    broker = new_kafka()
    with new_rig(1, kafka=broker.address) as rig:
        Client(rig.settings).publish_readings([READING])
        (record,), topic = rig.records("readings"), rig.cluster.topic("readings")
        uncompressed = Producer({"bootstrap.servers": broker.address})
        uncompressed.produce(topic, record.value(), partition=record.partition())
        uncompressed.flush()
        del uncompressed
        (segment,) = broker.log.parent.glob(f"data/{topic}-{record.partition()}/*.log")
        with segment.open("r+b") as file:
            file.seek(file.read().rindex(b"0020"))
            file.write(b"0021")

        said = rig.refusal("worker", "--role", "intake")
        assert f"Kafka's copy of {topic} partition {record.partition()} is damaged at offset 1" in said

        rig.wait_until(lambda: not rig.cluster.members(READINGS))
        rig.cluster.set_offsets(READINGS, rig.cluster.ends(rig.cluster.places("readings")))
        Client(rig.settings).publish_readings([READING])
        rig.add_worker("intake", "ledger")
        rig.wait_until(lambda: rig.records("rejections"))
        rig.catch_up()
        assert {*rig.published("rejections")["mpan"]} == {READING.mpan}
