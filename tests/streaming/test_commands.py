"""The commands and the console, on a stack that has settled the autumn case. No test here changes its history."""

import json
import shutil
import urllib.request
import warnings
from datetime import date

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import mhhs as package
from mhhs import Client
from mhhs.sql.tables import NAMES
from mhhs.streaming.kafka.writer import RecordBatch, Writer
from tests.stack.cases import CASES, assert_settled_as_expected

AUTUMN = CASES / "autumn"
RUNS = [
    "2025-10-26/II-1",
    "2025-10-26/SF-1",
    "2025-10-27/SF-1",
    "2025-10-26/RF-1",
    "2025-10-26/DF-1",
    "2025-10-27/SF-2",
]


@pytest.fixture(scope="module")
def stack(new_rig):
    with new_rig() as rig:
        Writer(rig.cluster).send([RecordBatch("readings", [b"key"], [b"not a reading"], 0)])
        rig.start_workers(2)
        rig.mhhs("settle", AUTUMN / "input", "--out", rig.folder / "out", "--kafka", rig.settings.kafka)
        yield rig


def lines(text):
    return [json.loads(line) for line in text.splitlines()]


def fetched(worker, path):
    with urllib.request.urlopen(worker.url + path) as reply:
        return reply.read().decode()


def test_the_case_gives_its_expected_files_behind_an_undecodable_message(stack):
    assert_settled_as_expected(AUTUMN, stack.folder / "out")


def test_a_dead_letter_has_its_bytes_its_origin_and_the_cause(stack):
    letter = stack.published("dead_letters").row(0, named=True)
    assert (letter["topic"], letter["partition"], letter["offset"]) == (stack.cluster.topic("readings"), 0, 0)
    assert (letter["key"], letter["value"]) == (b"key", b"not a reading")
    assert "not DIP JSON, nor Avro" in letter["cause"]


def test_a_second_history_is_refused_before_any_of_it_is_sent(stack):
    before, out = stack.cluster.ends(stack.cluster.places("registrations", "parameters")), stack.folder / "second"
    error = stack.refusal("settle", CASES / "spring" / "input", "--out", out, "--kafka", stack.settings.kafka)
    assert "already holds a history" in error and "--append" in error
    assert stack.cluster.ends(before) == before and not out.exists()


def test_topics_create_is_safe_to_repeat_and_will_not_change_the_partitions(stack):
    assert stack.mhhs("topics", "create").startswith("Made 0 topics")
    assert "already has 2 partitions" in stack.refusal("topics", "create", "--partitions", "4")


def test_a_prefix_with_no_topics_says_how_to_make_them(stack):
    assert "mhhs topics create" in stack.refusal("worker", "--prefix", "nobodys")


def test_tail_prints_each_message_as_a_line_of_json(stack):
    manifests = lines(stack.mhhs("tail", "manifests"))
    assert [f"{each['settlement_day']}/{each['run']}-{each['number']}" for each in manifests] == RUNS
    assert len(lines(stack.mhhs("tail", f"{stack.settings.prefix}.bm-unit-volumes", "--follow", "-n", "3"))) == 3


def test_tail_gives_the_place_of_a_message_that_it_cannot_read(stack):
    [unreadable] = [line for line in lines(stack.mhhs("tail", "readings")) if "unreadable" in line]
    assert (unreadable["partition"], unreadable["offset"]) == (0, 0)


def test_status_shows_the_workers_the_lag_and_the_runs(stack):
    stack.wait_until_ready()
    status = json.loads(stack.mhhs("status", "--json"))
    assert [(group["workers"], group["lag"].get("readings", 0)) for group in status["groups"]] == [(2, 0)] * 4
    assert status["latest_runs"] == [f"{run} completed" for run in RUNS[-5:]]
    assert status["open_runs"] == [] and status["dead_letters"] >= 1
    assert "2025-10-27/SF-2 completed" in stack.mhhs("status")


def test_audit_confirms_every_run_from_the_workers_stores(stack):
    said = stack.mhhs("audit", "--kafka", stack.settings.kafka)
    assert all(run in said for run in RUNS)


@pytest.mark.parametrize(
    "question",
    [
        "explain --run 2025-10-26/II --mpan 1200000010000",
        "explain --run 2025-10-26/SF --bm-unit 2__CALFA000 --class 118 --period 4",
        "explain --day 2025-10-27 --now --mpan 1200000010376",
        "diff 2025-10-26/II DF --folder",
        "annual-consumption --day 2025-10-27",
    ],
)
def test_a_question_has_the_same_answer_from_the_stack_as_from_the_folder(stack, mhhs, question):
    of_folder = mhhs(*question.split(), AUTUMN / "input")
    assert of_folder.status == 0 and of_folder.out.count("\n") > 3
    address = ("--kafka", stack.settings.kafka, "--prefix", stack.settings.prefix)
    assert mhhs(*question.removesuffix("--folder").split(), *address).out == of_folder.out


def test_sql_and_python_give_the_same_from_the_stack_as_from_its_files_and_a_store(stack, mhhs, tmp_path):
    package.settle(AUTUMN / "input", store=tmp_path / "ours")
    live, files, store = (
        package.open(kafka=stack.settings),
        *map(package.open, (stack.folder / "out", tmp_path / "ours")),
    )
    for query in (f"from {name} order by all" for name in NAMES if name != "dead_letters"):
        assert_frame_equal(rows := live.sql(query), files.sql(query))
        assert_frame_equal(rows, store.sql(query))
    assert "not DIP JSON" in live.sql("select cause from dead_letters where topic like '%readings'").item()
    assert_frame_equal(live.diff("2025-10-26/II", "DF"), store.diff("2025-10-26/II", "DF"))
    query = "select run, number, count(*) from defaults where latest group by all order by all"
    said = mhhs("sql", query, "--kafka", stack.settings.kafka, "--prefix", stack.settings.prefix).out
    assert said.splitlines()[1:] == ["DF,1,268", "SF,2,138"]  # the rows of the expected files


def test_each_worker_answers_its_probes_and_counts_its_records(stack):
    def readings_taken(worker):
        counts = [line for line in fetched(worker, "metrics").splitlines() if line.startswith("mhhs_records_in_total")]
        return sum(float(line.split()[-1]) for line in counts if 'topic="readings"' in line)

    for worker in stack.workers:
        assert json.loads(fetched(worker, "health"))["ok"] and json.loads(fetched(worker, "ready"))["ok"]
    assert sum(map(readings_taken, stack.workers)) >= len(stack.records("readings"))


def test_the_console_of_either_worker_shows_the_whole_stack(stack):
    for worker in stack.workers:
        stack.wait_until(lambda worker=worker: not json.loads(fetched(worker, "api/v1"))["warnings"])
        tallies = json.loads(fetched(worker, "api/v1"))["tallies"]
        assert tallies["messages"] == len(stack.records("readings")) - 1
        assert tallies["periods"] == tallies["held"] + tallies["superseded"] + tallies["rejected"]
        assert json.loads(fetched(worker, "api/v1/runs"))["total"] == len(RUNS)
        assert json.loads(fetched(worker, "api/v1/periods?settlement_day=2025-10-27"))["total"] == 48
        assert "DCE1" in fetched(worker, "")
        assert "mhhs_lag{" in fetched(worker, "metrics")


def test_consumption_by_mpan_comes_on_request_and_sums_to_the_runs_volumes(stack):
    def consumed_wh(messages):
        return messages.filter(component="C")["periods"].explode().struct["wh"].sum()

    client = Client(stack.settings)
    run = next(client.runs())
    client.request_consumption(run)
    stack.wait_until(lambda: stack.whole_logs().count("100% of consumption request 1") >= stack.partitions)
    assert consumed_wh(stack.published("mpan_consumption")) == consumed_wh(run.report("bm_unit_volumes")) > 0


def test_a_request_for_an_unknown_run_or_mpan_becomes_a_dead_letter(stack):
    of_the_day = {"settlement_day": date(2025, 10, 26), "number": 1}
    requests = [of_the_day | {"run": "R2", "mpans": []}, of_the_day | {"run": "II", "mpans": ["9900000000006"]}]
    requests.insert(1, of_the_day | {"run": "II", "mpans": ["mine"]})
    Client(stack.settings).publish("consumption_requests", requests)
    stack.catch_up()
    causes = stack.published("dead_letters").filter(pl.col("topic").str.ends_with("requests"))["cause"]
    for cause, words in zip(causes, ["R2-1 is not a completed", "13 digits", "9900000000006"], strict=True):
        assert words in cause


def test_audit_compares_results_with_the_stack_and_with_the_folder(stack, mhhs, tmp_path):
    results = shutil.copytree(stack.folder / "out", tmp_path / "results")
    address = ("--kafka", stack.settings.kafka, "--prefix", stack.settings.prefix)
    (results / RUNS[0] / "duos_daily.csv").unlink()
    for where in (address, [AUTUMN / "input"]):
        done = mhhs("audit", *where, "--results", results)
        assert (done.status, done.out.count("  confirmed  ")) == (1, len(RUNS) - 1)
        assert f"{RUNS[0]}/duos_daily.csv is missing" in done.out


def test_charges_and_a_reconciliation_are_those_of_the_folder(stack, tmp_path):
    package.settle(AUTUMN / "input", tmp_path / "out", dip=True)
    reports = list((tmp_path / "out/dip/2025-10-26/II-1").glob("REP-00[36]-*"))
    answers = []
    with warnings.catch_warnings(action="ignore"):
        for place in (package.open(kafka=stack.settings), package.open(AUTUMN / "input")):
            charges, outcome = place.charges("2025-10-26", "2025-10-27"), place.reconcile(reports, run="SF")
            answers.append([charges.unpriced, charges.meters, outcome.cells, outcome.suspects])
    for on_stack, of_folder in zip(*answers, strict=True):
        assert len(of_folder)
        assert_frame_equal(on_stack, of_folder)
