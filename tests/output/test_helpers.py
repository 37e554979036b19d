"""A folder of many small runs gives the same bytes whoever makes and writes them."""

import sys
import tempfile

import polars as pl
import pytest

from mhhs import helped_runs, settling
from mhhs.analysis.source import RunPattern
from mhhs.auditing import against_folder
from mhhs.formats.output import OutputFolder
from mhhs.formats.output.results import Results
from mhhs.generator.folder import write_folder
from mhhs.generator.portfolio import Portfolio
from mhhs.ledger import days
from mhhs.processes import Helpers
from mhhs.settling import PlayOptions, settle_folder
from tests.model.folders import write_history
from tests.model.nasty.histories import nasty_history
from tests.output.batches import RUN_FOLDER, contents, manifest

pytestmark = pytest.mark.slow


def use_helpers(monkeypatch):
    """Returns a list that gathers their tasks."""
    tasks, do = [], Helpers.do
    monkeypatch.setattr(Helpers, "do", lambda helpers, task: tasks.append(task) or do(helpers, task))
    monkeypatch.setattr(settling, "MANY_RUNS", 1)
    monkeypatch.setattr(helped_runs, "_ENOUGH_FOR_A_TASK", 3)
    monkeypatch.setattr(settling, "helpers_worth_having", lambda: 2)
    return tasks


@pytest.mark.parametrize(("order", "runs_in_tasks"), [("run_at", [3, 3, 2]), ("settlement_day", [4, 4])])
def test_helpers_make_the_same_files_and_charges(tmp_path, monkeypatch, caplog, order, runs_in_tasks):
    write_folder(Portfolio(40, days=4, runs=("SF", "RF"), disconnected=10, priced=True), tmp_path / "in")
    calendar = pl.read_csv(tmp_path / "in" / "calendar.csv")
    annual = calendar[-1:].with_columns(run=pl.lit("AC"))
    entries = pl.concat([calendar, annual]).sort(order, maintain_order=True)
    entries.with_columns(pl.col("run_at").max()).write_csv(tmp_path / "in" / "calendar.csv")
    settle_folder(tmp_path / "in", tmp_path / "alone", PlayOptions(), parquet=True, dip=True)

    tasks = use_helpers(monkeypatch)
    settle_folder(tmp_path / "in", tmp_path / "helped", PlayOptions(), parquet=True, dip=True)
    assert ([len(task.barriers) for task in tasks], caplog.messages) == (runs_in_tasks, [])
    helped, alone = Results(tmp_path / "helped"), Results(tmp_path / "alone")
    assert helped.runs == alone.runs and "2025-01-18/AC-1" in helped.runs
    assert [said for run in (None, *alone.runs) for said in helped.differences(run, alone)] == []
    assert contents(helped.folder)["report.html"] == contents(alone.folder)["report.html"]


@pytest.mark.parametrize("seed", [0, 2, 3])
def test_a_run_made_late_sees_the_ledger_as_it_stood_at_its_cut(tmp_path, monkeypatch, seed):
    """With no Python to start, each task is done here, and only when its result is needed."""
    write_history(nasty_history(seed), tmp_path / "in")
    settle_folder(tmp_path / "in", tmp_path / "alone", PlayOptions())

    tasks = use_helpers(monkeypatch)
    monkeypatch.setattr(sys, "executable", str(tmp_path / "no python"))
    monkeypatch.setattr(days, "ALWAYS_IN_MEMORY", 1)
    monkeypatch.setattr(days, "MOST_IN_MEMORY", 1)
    (temporary := tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    settle_folder(tmp_path / "in", tmp_path / "helped", PlayOptions())
    assert len({task.index for task in tasks}) > 1
    assert contents(tmp_path / "helped") == contents(tmp_path / "alone")
    assert not list(temporary.iterdir())


def test_an_audit_recounts_the_runs_that_helpers_made(tmp_path, monkeypatch):
    write_folder(Portfolio(40, days=2, runs=("II", "SF")), tmp_path / "in")
    settle_folder(tmp_path / "in", tmp_path / "out", PlayOptions())
    tasks = use_helpers(monkeypatch)
    verdicts, _ = against_folder(Results(tmp_path / "out"), tmp_path / "in", PlayOptions(), RunPattern())
    assert (sum(len(task.barriers) for task in tasks), [verdict.passed for verdict in verdicts]) == (4, [True] * 4)


def test_runs_that_each_wait_for_derived_shapes_are_only_written_by_a_helper(tmp_path, monkeypatch, caplog):
    write_folder(Portfolio(40, days=2, runs=("II", "SF")), tmp_path / "in")
    options = PlayOptions(derive_load_shapes=True)
    settle_folder(tmp_path / "in", tmp_path / "alone", options, parquet=True)
    tasks = use_helpers(monkeypatch)
    settle_folder(tmp_path / "in", tmp_path / "helped", options, parquet=True)
    assert ([task.manifest["run"] for task in tasks], caplog.messages) == (["II", "II", "SF", "SF"], [])
    assert contents(tmp_path / "helped") == contents(tmp_path / "alone")


def test_a_run_that_a_helper_cannot_write_is_an_error_and_nothing_is_published(tmp_path):
    with pytest.raises(IsADirectoryError), OutputFolder(tmp_path / "out", helpers=1) as folder:
        (folder.path / RUN_FOLDER / "findings.csv").mkdir(parents=True)
        folder.add(*manifest())
    assert not list(tmp_path.iterdir())
