"""`trigger`, `status` and `dce` on a store."""

import json

import pytest

pytestmark = pytest.mark.slow

COSTS = ("--hha=50", "--ldso=20", "--nhha=10", "--netso=10", "--bsc-agents=5", "--bscco=5", "--size=1")


@pytest.fixture
def ours(analyst, mhhs):
    """Runs a command on a store whose one home has had an SF run."""
    analyst.market.meter("1")
    analyst.market.add(
        "demand_control",
        event_id="E1",
        stage=1,
        kind="disconnection",
        start="2025-01-17T10:00Z",
        end="2025-01-17T10:30Z",
        mw=100,
    )
    analyst.market.add("system_prices", settlement_day="2025-01-17", period=21, gbp_per_mwh=90)
    analyst.settle()
    return lambda *arguments: mhhs(*arguments, "--store", analyst.store)


def test_a_trigger_runs_at_once_and_an_id_fires_once(analyst, ours):
    said = [ours("trigger", "2025-01-15", "r1", *options).out for options in (["--id=a"], ["--id=a"], ["--wait"])]
    assert said == ["2025-01-15/R1-1 completed.\n"] * 2 + ["2025-01-15/R1-2 completed.\n"]
    assert analyst.runs() == [(f"2025-01-15/{run}", "0.048000") for run in ("SF-1", "R1-1", "R1-2")]
    analyst.settle("--out", analyst.out)
    assert (analyst.out / "2025-01-15/R1-2/manifest.json").exists()


def test_a_run_that_fails_says_why_and_derived_shapes_mend_it(analyst, ours):
    analyst.market.meter()
    analyst.settle()
    failed = ours("trigger", "2025-01-15", "R1")
    assert (failed.status, failed.out) == (1, "2025-01-15/R1-1 failed.\n") and "load shape" in failed.err
    assert ours("trigger", "2025-01-15", "R1", "--derive-load-shapes").status == 0
    assert analyst.runs()[-1] == ("2025-01-15/R1-2", "0.096000")


def test_status_shows_a_later_trigger_waiting(ours):
    assert "Asked for RF of 2025-01-15" in ours("trigger", "2025-01-15", "RF", "--at=2999-01-01T09:00").out
    status = json.loads(ours("status", "--json").out)
    assert (status["deliveries"], status["runs"], status["latest_runs"]) == (1, 1, ["2025-01-15/SF-1 completed"])
    assert "Next runs:\n  2025-01-15 RF at 2999-01-01T09:00:00Z\n" in ours("status").out


def test_an_event_is_assessed_against_the_cost_that_was_applied(ours):
    assert "E1: settle" in ours("dce", "assess").out  # £90 a MWh, against £75.13
    assert "dce_cost is now 100.00" in ours("dce", "cost", *COSTS, "--apply").out
    assert "E1: below_threshold" in ours("dce", "assess").out


@pytest.mark.parametrize("command", [["status"], ["trigger", "2025-01-15", "SF"], ["backup", "copy"]])
def test_a_mistyped_store_is_not_made(mhhs, tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    done = mhhs(*command, "--store", "oars")
    assert done.status == 2 and "there is no store in oars" in done.err
    assert list(tmp_path.iterdir()) == []


def test_a_flag_wins_over_a_variable(analyst, ours, mhhs, monkeypatch):
    monkeypatch.setenv("MHHS_STORE", str(analyst.store))
    assert "Deliveries: 1" in mhhs("status").out
    monkeypatch.setenv("MHHS_KAFKA", "not an address")
    assert "both MHHS_STORE and MHHS_KAFKA are set" in mhhs("status").err
    assert "Deliveries: 1" in ours("status").out
    assert "HOST:PORT" in mhhs("status", "--kafka", "not an address").err
