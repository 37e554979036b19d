"""A short seeded set of faults, while data flows and runs are open. bench/soak.py makes many more."""

from random import Random

import pytest

from mhhs.streaming.kafka.writer import RecordBatch, Writer
from tests.streaming.faults import SESSION_SECONDS, Faults
from tests.streaming.trial import Trial

METERS = 100
STEPS = [
    ("intake-changes", "committed"),
    ("intake-readings", "written"),
    ("intake-readings", "committed"),
    ("ledger", "offsets"),
    ("ledger", "committed"),
    ("ledger", "saved"),
    ("runs", "offsets"),
    ("runs", "committed"),
]


@pytest.fixture
def rig(new_rig):
    with new_rig(session_seconds=SESSION_SECONDS) as made:
        yield made


def test_killing_a_worker_at_each_step_of_the_commit_order_changes_nothing(rig):
    rig.start_workers(2)
    trial, faults = Trial(rig, seed=1, meters=METERS), Faults(rig, Random(1))
    with trial.playing():
        for group, step in STEPS:
            assert faults.kill_at(group, step), f"{group} never came to the step {step}"
    assert trial.differences() == []


def test_a_worker_that_is_paused_within_a_transaction_is_fenced(rig):
    rig.start_workers(2)
    trial, faults = Trial(rig, seed=2, meters=METERS), Faults(rig, Random(2))
    with trial.playing():
        for group in ("intake-readings", "ledger", "runs"):
            rig.wait_until_ready()
            refusal = f"{group} starts again from what is committed"
            before = rig.whole_logs().count(refusal)  # a rebalance can refuse a commit too
            assert faults.pause_at(group, "offsets")
            rig.wait_until(lambda refusal=refusal, before=before: rig.whole_logs().count(refusal) > before)
    assert trial.differences() == []

    repeated = rig.records("rejections")[0]
    Writer(rig.cluster).send([RecordBatch("rejections", [repeated.key()], [repeated.value()])])
    assert trial.differences() == ["rejections: 0 missing, 1 unexpected"], "the comparison would have noticed"


def test_losing_stores_redis_and_the_broker_changes_nothing(new_rig, new_kafka, new_redis):
    broker, redis = new_kafka(), new_redis()
    with new_rig(kafka=broker.address, redis=redis.url, session_seconds=SESSION_SECONDS) as rig:
        rig.start_workers(2)
        trial, faults = Trial(rig, seed=3, meters=METERS), Faults(rig, Random(3), broker, redis)
        with trial.playing():
            for fault in (
                faults.empty_redis,
                faults.repeat_trigger,
                faults.delete_state,
                faults.fill_disk,
                faults.restart_broker,
                faults.cut_state_short,
                faults.leave_and_join,
                faults.kill,
            ):
                runs = trial.runs
                rig.wait_until(lambda runs=runs: trial.runs > runs)
                faults.snapshot()
                assert fault(), fault.__name__
        assert trial.differences() == []
        assert "Check the disk" in rig.whole_logs() and "Traceback" not in rig.whole_logs()
