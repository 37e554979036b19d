"""The Python client, the examples, the calendar and the demand control agent, on one stack. Each test has its day."""

import os
import subprocess
import sys
from datetime import UTC, date, datetime, time, timedelta

import polars as pl
import pytest
from confluent_kafka import Producer

from mhhs import Client, InputError, Reading
from mhhs.formats import catalogue
from mhhs.formats.messages import encode
from mhhs.streaming.kafka.writer import RecordBatch, Writer
from tests.generator.steps import step
from tests.streaming.rig import ROOT, environment, run_mhhs

MPAN = "1200000000020"
HOME = {"supplier": "BRAV", "gsp_group": "_C", "market_segment": "S", "connection_type": "W", "direction": "I"}


@pytest.fixture(scope="module")
def stack(new_rig):
    """Each role has a worker to itself."""
    with new_rig() as rig:
        for role in ("intake", "ledger", "runs"):
            rig.add_worker(role)
        rig.wait_until_ready()
        yield rig


@pytest.fixture(scope="module")
def client(stack):
    made = Client(stack.settings)
    register(made, MPAN, date(2024, 2, 1), days=8)
    return made


def register(client, mpan, day, days=1):
    changes = [
        {"effective_from": at(day), "status": "E", **HOME},
        {"effective_from": at(day + timedelta(days)), "status": "X"},
    ]
    client.publish("registrations", [{"mpan": mpan, **change} for change in changes])


def at(day, hour=0, minute=0):
    return datetime.combine(day, time(hour, minute), UTC)


def runs_of(client, day):
    return [run for run in client.runs(wait_s=0) if run.settlement_day == day]


def imported_wh(run):
    volumes = run.report("bm_unit_volumes").filter(component="C", supplier=HOME["supplier"])
    return volumes["periods"].explode().struct["wh"].sum()


def test_the_example_consumer_sees_the_example_producers_run_once(stack):
    def output(example):
        command = [sys.executable, ROOT / "examples" / example]
        return subprocess.check_output(command, env=os.environ | environment(stack.settings), text=True, timeout=120)

    assert output("producer.py") == "2025-01-15 SF-1 completed\n"
    assert "2025-01-15 SF-1 ALFA 31200 Wh\n" in output("consumer.py")  # 48 × (250 + 400)
    assert output("consumer.py") == ""


def test_a_run_counts_every_reading_published_before_its_trigger(client):
    day = date(2024, 2, 3)
    for number, wh in enumerate([10, 25], 1):
        client.publish_readings([Reading(MPAN, at(day, 0, 30), [wh] * 48, sent_at=at(day + timedelta(number)))])
        run = client.run(day, "SF")
        assert (run.number, run.completed, imported_wh(run)) == (number, True, 48 * wh)


def test_a_trigger_sent_twice_makes_one_run(stack, client):
    for _ in range(2):
        assert stack.mhhs("trigger", "2024-02-24", "sf", "--id", "once", "--wait") == "2024-02-24/SF-1 completed.\n"
    stack.catch_up()
    assert client.run(date(2024, 2, 24), "SF").number == 2


def test_a_trigger_that_waits_for_a_run_which_fails_says_why(stack, client):
    done = run_mhhs("trigger", "2024-02-04", "SF", "--wait", settings=stack.settings)
    assert (done.returncode, done.stdout) == (1, "2024-02-04/SF-1 failed.\n")
    assert "load shape" in done.stderr


def test_an_entry_fires_when_its_time_comes_and_at_once_if_that_has_passed(stack, client):
    day, soon = date(2024, 2, 5), datetime.now(UTC) + timedelta(seconds=3)
    client.trigger(day, "RF", at=soon + timedelta(days=1))
    client.trigger(day, "SF", at=soon)
    client.trigger(day, "II", at=at(date(2024, 2, 10)))
    stack.wait_until(lambda: len(runs_of(client, day)) == 2)
    assert [run.run for run in runs_of(client, day)] == ["II", "SF"]
    assert stack.records("manifests")[-1].timestamp()[1] >= int(soon.timestamp() * 1000)
    assert f"2024-02-05 RF at {soon + timedelta(days=1):%Y-%m-%dT%H:%M:%SZ}" in stack.mhhs("status")


def test_a_subscriber_gets_again_the_run_that_it_had_not_finished_with(client):
    client.run(date(2024, 2, 6), "SF")
    in_hand = next(client.runs("crashes"))
    assert next(client.runs("crashes")).manifest == in_hand.manifest
    assert list(client.runs("crashes", wait_s=0)) and not list(client.runs("crashes", wait_s=0))


def test_annual_consumption_is_made_by_a_trigger(client):
    client.publish_readings([Reading(MPAN, at(date(2024, 2, 7), 0, 30), [100] * 48)])
    run = client.run(date(2024, 2, 7), "AC")
    assert run.completed and MPAN in run.report("annual_consumption")["mpan"]


def test_a_trigger_can_derive_the_load_shapes_that_are_missing(stack, client):
    day, silent = date(2024, 2, 8), "1200000000030"
    register(client, silent, day)
    client.publish_readings([Reading(MPAN, at(day, 0, 30), [70] * 48)])
    stack.mhhs("trigger", day, "SF", "--derive-load-shapes", "--wait")
    [run] = runs_of(client, day)
    assert run.manifest["derived_load_shapes"] and imported_wh(run) == 2 * 48 * 70


@pytest.mark.parametrize("prices_first", [True, False])
def test_an_event_is_assessed_again_whenever_a_notice_or_a_price_comes(stack, client, prices_first):
    day, event = date(2024, 2, 10 + prices_first), f"E{prices_first}"
    stage = {"event_id": event, "stage": "1", "kind": "disconnection", "start": at(day, 12), "mw": "1000"}
    inputs = [("demand_control", stage), ("demand_control", stage | {"end": at(day, 12, 30)})]
    inputs.insert(
        0 if prices_first else 2, ("system_prices", {"settlement_day": day, "period": 25, "gbp_per_mwh": "900"})
    )
    outcomes = []
    for name, row in inputs:
        client.publish(name, [row])
        stack.catch_up()
        latest = stack.published("dce_assessments").filter(event_id=event).tail(1)
        outcomes.extend(latest["outcome"])
    assert outcomes == ["pending"] * (2 - prices_first) + ["settle"]
    assert latest.select("size_mwh", "value_gbp_per_mwh").row(0) == ("500.000", "900.00")


@pytest.mark.parametrize("compression", ["lz4", "snappy", "zstd"])
def test_a_sender_may_compress_its_records(stack, client, compression):
    entry = {"settlement_day": date(2024, 2, 13), "run": "SF", "id": compression}
    [value] = encode("calendar", step("calendar", pl.DataFrame([entry])).frame).values
    producer = Producer({"bootstrap.servers": stack.settings.kafka, "compression.type": compression, "linger.ms": 200})
    for _ in range(50):
        producer.produce(stack.cluster.topic("calendar"), value)
    producer.flush()
    stack.wait_until(lambda: compression in stack.published("manifests")["trigger_id"])
    assert not stack.workers[2].says("Faust application starts again")


@pytest.mark.parametrize(
    ("reading", "cause"),
    [
        (Reading("12", at(date(2024, 2, 14)), [1]), "item 2, mpan"),
        (Reading(MPAN, "2024-02-14T00:30:00", [1]), "time zone"),
        ({"mpan": MPAN}, "is not a Reading"),
        (Reading(MPAN, at(date(2024, 2, 14)), [1.5]), "1.5 is not a whole number"),
        (Reading(MPAN, at(date(2024, 2, 14)).replace(tzinfo=None), [1]), "time zone"),
    ],
)
def test_if_one_reading_is_unusable_none_is_sent(stack, client, reading, cause):
    before = len(stack.records("readings"))
    with pytest.raises(InputError, match=cause):
        client.publish_readings([Reading(MPAN, at(date(2024, 2, 14)), [1]), reading])
    assert len(stack.records("readings")) == before


def test_a_wrong_topic_field_or_run_is_named(client):
    with pytest.raises(InputError, match='"manifests" is not an input topic'):
        client.publish("manifests", [])
    with pytest.raises(InputError, match='no field "suplier"'):
        client.publish("registrations", [{"mpan": MPAN, "suplier": "ALFA"}])
    with pytest.raises(InputError, match="XX"):
        client.trigger(date(2024, 2, 14), "XX")


def test_an_undecodable_message_on_any_input_topic_is_one_dead_letter(stack, client):
    inputs = [name for name, topic in catalogue.topics().items() if topic.direction == "in"]
    Writer(stack.cluster).send(RecordBatch(name, [None, None], [b"\xc3\x01 nonsense", None]) for name in inputs)
    assert client.run("2024-02-15", "SF").completed
    assert sorted(stack.published("dead_letters")["topic"]) == sorted(2 * [*map(stack.cluster.topic, inputs)])
