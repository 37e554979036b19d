"""`mhhs publish`, and backlogs that wait for the workers."""

import shutil
from datetime import UTC, date, datetime

from confluent_kafka.admin import NewPartitions

from mhhs import Client, Reading
from mhhs.streaming.kafka.groups import READINGS
from mhhs.streaming.kafka.writer import RecordBatch, Writer
from tests.stack.cases import CASES, assert_settled_as_expected
from tests.streaming.test_client import HOME, imported_wh

SPRING = CASES / "spring"
DAY_WH = 200 * 48 * 5


def publish_a_day(rig):
    client, mpans = Client(rig.settings), [f"12{number:011}" for number in range(200)]
    midnight = datetime(2025, 1, 15, tzinfo=UTC)
    client.publish("registrations", [{"mpan": m, "effective_from": midnight, "status": "E", **HOME} for m in mpans])
    client.publish_readings(Reading(mpan, midnight.replace(minute=30), [5] * 48) for mpan in mpans)
    client.trigger(date(2025, 1, 15), "SF")
    return client


def test_a_published_folder_keeps_its_order_and_fires_its_calendar_once(rig):
    rig.start_workers(1)
    assert "taken it all in" in rig.mhhs("publish", SPRING / "input")
    rig.wait_until(lambda: len(rig.records("manifests")) == 6)
    assert_settled_as_expected(SPRING, rig.written_out())

    (calendar_only := rig.folder / "calendar").mkdir()
    shutil.copy(SPRING / "input" / "calendar.csv", calendar_only)
    rig.mhhs("publish", calendar_only, "--day", "2026-03-30")
    rig.wait_until(lambda: len(rig.records("manifests")) > 6)
    assert rig.published("manifests").select("run", "number").rows()[6:] == [("SF", 3)]


def test_a_folder_with_a_bad_row_sends_nothing_and_one_with_no_calendar_asks_for_no_run(rig):
    (folder := rig.folder / "in").mkdir()
    assert "has no registrations" in rig.refusal("publish", folder)
    rows = [f"1200000000020,2025-01-15T{hour:02}:{minute:02}:00Z,1" for hour in range(24) for minute in (0, 30)]
    good = "\n".join(["mpan,period_end,kwh", *rows, "1200000000020,2025-01-16T00:00:00Z,1", ""])
    (folder / "readings.csv").write_text(good + "1200000000020,never,1\n")
    assert "line 51, period_end" in rig.refusal("publish", folder)
    assert not rig.records("readings")
    (folder / "readings.csv").write_text(good)
    assert "It waits for the workers" in rig.mhhs("publish", folder)
    assert rig.records("readings") and not rig.records("calendar")


def test_partitions_that_were_added_to_the_readings_topic_count_in_a_run(rig):
    for answer in rig.cluster.admin.create_partitions([NewPartitions(rig.cluster.topic("readings"), 9)]).values():
        answer.result()
    rig.wait_until(lambda: rig.cluster.refresh()["readings"] == 9)
    client = publish_a_day(rig)
    rig.start_workers(1)
    assert len({record.partition() for record in rig.records("readings")}) == 9
    assert imported_wh(next(client.runs())) == DAY_WH


def test_in_a_backlog_readings_wait_for_the_registrations_that_were_published_before_them(rig):
    """An open transaction hides the registrations for as long as we like, as a slow worker elsewhere would."""
    limits = dict.fromkeys(("transaction.timeout.ms", "message.timeout.ms"), 60_000)
    blocker = Writer(rig.cluster, {"transactional.id": f"{rig.settings.prefix}.blocker", **limits})
    blocker.producer.init_transactions()
    blocker.producer.begin_transaction()
    blocker.send(RecordBatch("registrations", [None], [b"never committed"], partition) for partition in (0, 1))
    client = publish_a_day(rig)

    rig.start_workers(2)
    assert not rig.cluster.has_reached(READINGS, rig.cluster.ends(rig.cluster.places("readings")), patience_s=2)
    assert not rig.records("manifests")
    blocker.producer.abort_transaction()

    assert imported_wh(next(client.runs())) == DAY_WH
    assert not rig.records("rejections") and not rig.records("dead_letters")
