"""Work that takes many transactions, or goes on beside a ledger's loop."""

import json
import signal
from concurrent.futures import ThreadPoolExecutor
from datetime import date, timedelta

import polars as pl
import pytest

from mhhs import Client
from mhhs.analysis.audit import audit
from mhhs.analysis.source import RunPattern
from mhhs.generator.portfolio import Portfolio
from mhhs.local import Engine
from mhhs.streaming.client.remote import Remote
from tests.generator import steps
from tests.operations.playing import play

DAY = date(2022, 1, 10)
PORTFOLIO = Portfolio(120, DAY, days=3)
FIRST, SECOND, WITHOUT_READINGS = PORTFOLIO.settled_days
START = [*steps.standing_data(PORTFOLIO), *steps.registrations(PORTFOLIO), *steps.first_readings(PORTFOLIO, FIRST)]


@pytest.fixture(scope="module")
def stack(new_rig):
    with new_rig(dip=True) as rig:
        rig.slice_rows = 5
        rig.start_workers(1)
        play(rig, START)
        yield rig


def in_one_process(history, day, run, report, folder):
    entry = steps.step("calendar", pl.DataFrame({"settlement_day": [day], "run": run}))
    with Engine.new(folder) as engine:
        outputs = [output for step in [*history, entry] for output in engine.play(step)]
    return pl.concat(rows for name, rows in outputs if name == report).sort("mpan")


def killed_at(rig, group, step):
    (worker,) = rig.workers
    worker.set_trap(group, step, signal.SIGKILL)
    return lambda: (rig.wait_until(lambda: not worker.running), worker.start())


def ended(rig, entry_id):
    rig.wait_until(lambda: entry_id in rig.published("manifests")["trigger_id"])
    return next(run for run in Client(rig.settings).runs(wait_s=0) if run.manifest["trigger_id"] == entry_id)


def test_annual_consumption_goes_on_beside_readings_and_runs_and_resumes_after_a_crash(stack, tmp_path):
    client, (worker,) = Client(stack.settings), stack.workers
    with worker.holding("slice") as is_held:
        entry = client.trigger(SECOND.date, "AC")
        stack.wait_until(is_held)
        play(stack, steps.first_readings(PORTFOLIO, SECOND))
        assert client.run(SECOND.date, "SF").completed
        stack.wait_until(lambda: "2022-01-11/AC-1, in the ledger: 1" in stack.mhhs("status"))
        assert stack.records("annual_consumption") == []
        restart = killed_at(stack, "ledger", "slice")
    restart()
    run = ended(stack, entry)
    at_the_cut = in_one_process(START, SECOND.date, "AC", "annual_consumption", tmp_path)
    assert len(at_the_cut) > 100
    assert run.report("annual_consumption").sort("mpan").equals(at_the_cut)
    assert stack.published("annual_consumption").sort("mpan").equals(at_the_cut)
    first_slices = [line for line in stack.whole_logs().splitlines() if "ledger 0 has done 3" in line]
    assert len(first_slices) == 1, "the slice that was committed is not done again"


def test_defaults_publish_once_through_a_crash_with_the_totals_and_the_manifest_last(stack, tmp_path):
    day, restart = WITHOUT_READINGS.date, killed_at(stack, "runs", "slice")
    entry = Client(stack.settings).trigger(day, "SF")
    stack.wait_until(lambda: not stack.workers[0].running)
    assert 0 < len(stack.published("defaults").filter(settlement_day=day)) < 20
    assert day not in stack.published("bm_unit_volumes")["settlement_day"]
    assert f"{day}/SF-1, publishing: 5 of " in stack.mhhs("status")
    assert "has begun to publish" in stack.refusal("abandon", f"{day}/SF")
    restart()
    run, wanted = ended(stack, entry), in_one_process(START, day, "SF", "defaults", tmp_path)
    assert len(wanted) > 100
    assert run.report("defaults").sort("mpan").equals(wanted)
    assert stack.published("defaults").filter(settlement_day=day).sort("mpan").equals(wanted)

    to_suppliers = [
        payload["payload"]["CommonBlock"]["M0"]["MPANCore"]
        for record in stack.records("dip_out")
        if record.key().decode() in {f"{supplier}/IF-013" for supplier in wanted["supplier"]}
        for payload in json.loads(record.value())
        if f"{day}T12:00:00" in json.dumps(payload["payload"]["CustomBlock"])
    ]
    assert sorted(to_suppliers) == wanted["mpan"].to_list()


def test_an_abandoned_run_fails_publishes_nothing_and_lets_the_next_go_on(stack):
    client, (worker,), day = Client(stack.settings), stack.workers, DAY - timedelta(1)
    with worker.holding("slice") as is_held:
        entry = client.trigger(day, "AC")
        stack.wait_until(is_held)
        assert f"The open runs are: {day}/AC-1." in stack.refusal("abandon", f"{day}/SF-1")
        assert stack.mhhs("abandon", f"{day}/AC-1", "--reason", "wrong day") == f"{day}/AC-1 has been abandoned.\n"
        stack.catch_up()
    run = ended(stack, entry)
    assert not run.completed and run.report("findings")["message"].item().endswith(": wrong day")
    assert client.run(FIRST.date, "AC").completed
    assert day not in stack.published("annual_consumption")["settlement_day"]
    assert not worker.says(f"100% of {day}/AC-1")


def test_a_request_for_every_mpan_is_answered_once_through_a_crash(stack):
    client = Client(stack.settings)
    run, restart = client.run(FIRST.date, "SF"), killed_at(stack, "ledger", "slice")
    client.request_consumption(run)
    restart()
    stack.wait_until(lambda: stack.whole_logs().count("100% of consumption request 1") == stack.partitions)
    rows = stack.published("mpan_consumption").filter(component="C")
    wh = pl.col("periods").list.eval(pl.element().struct["wh"]).list.sum().sum()
    assert rows.select(wh).item() == run.report("bm_unit_volumes").filter(component="C").select(wh).item() > 0


def test_an_audit_holds_up_neither_readings_nor_other_questions(stack):
    client, (worker,) = Client(stack.settings), stack.workers
    client.run(FIRST.date, "R1")
    source = Remote(stack.settings).source()
    with ThreadPoolExecutor() as threads:
        with worker.holding("audit") as is_held:
            verdict = threads.submit(audit, source.run(RunPattern(FIRST.date, "R1")))
            stack.wait_until(is_held)
            play(stack, steps.revisions(PORTFOLIO, FIRST))
            mpan = START[-1].frame["mpan"][0]
            assert mpan in stack.mhhs("explain", "--kafka", stack.settings.kafka, "--run", f"{DAY}/R1", "--mpan", mpan)
            assert not verdict.done()
        assert verdict.result().confirmed
