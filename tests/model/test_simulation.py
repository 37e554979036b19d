"""A quick sample. `python -m bench.simulation` plays thousands."""

import subprocess
import sys
from datetime import UTC, datetime

import pytest

from mhhs.ledger import Ledger
from tests.marks import slow
from tests.model.folders import read_history, write_history
from tests.model.naive.play import play
from tests.model.nasty.histories import nasty_history
from tests.model.results import Results
from tests.model.simulation import simulate


@pytest.mark.parametrize("seed", [0, *slow(*range(1, 6))])
def test_the_processors_agree_with_the_model_through_any_fault(seed):
    assert simulate(seed).differences == []


@pytest.mark.slow
def test_both_settle_an_exporter_that_imported_with_no_load_shape_on_its_reference_day():
    assert simulate(70).differences == []


@pytest.mark.parametrize("seed", slow(6, 7))
def test_a_store_agrees_with_the_model_whenever_its_writer_dies(seed):
    verdict = simulate(seed, in_a_store=True)
    assert verdict.differences == [] and verdict.faults.total()


@pytest.mark.slow
def test_a_ledger_that_skips_a_record_after_a_crash_is_caught(monkeypatch):
    commit = Ledger.commit
    monkeypatch.setattr(Ledger, "commit", lambda ledger, position: commit(ledger, position + 1))
    assert any(simulate(seed).differences for seed in range(8))


@pytest.mark.slow
def test_settling_a_nasty_folder_agrees_with_the_model(tmp_path):
    write_history(nasty_history(101), tmp_path / "in")
    command = [sys.executable, "-m", "mhhs", "settle", tmp_path / "in", "--out", tmp_path / "out"]
    settled = subprocess.run(command, capture_output=True, text=True)
    assert settled.returncode in (0, 1), settled.stderr
    found = Results()
    found.add_folder(tmp_path / "out")
    expected = play(read_history(tmp_path / "in"), datetime.now(UTC))
    assert expected.differences(found, ignoring=("control_totals",)) == []
