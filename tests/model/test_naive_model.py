"""The model is only a fair judge if it gives the cases' expected files itself."""

from datetime import UTC, datetime
from pathlib import Path

import pytest

import mhhs
from mhhs.formats.catalogue import ALLOCATION_REPORTS
from tests.model.folders import read_history
from tests.model.naive.play import play
from tests.model.results import Results

CASES = Path(__file__).parents[1] / "cases"
LONG_AFTER = datetime(2100, 1, 1, tzinfo=UTC)


@pytest.mark.parametrize("case", ["autumn", "spring", "quarter-hours"])
@pytest.mark.slow
def test_the_model_gives_the_expected_files(case):
    expected = Results()
    expected.add_folder(CASES / case / "expected")
    found = play(read_history(CASES / case / "input"), LONG_AFTER)
    assert expected.differences(found, ignoring=("control_totals", *ALLOCATION_REPORTS)) == []


@pytest.mark.parametrize("case", ["autumn", "quarter-hours"])
@pytest.mark.slow
def test_the_engine_allocates_a_case_as_the_model_does(case, tmp_path):
    mhhs.settle(CASES / case / "input", tmp_path)
    found, model = Results(), play(read_history(CASES / case / "input"), LONG_AFTER)
    found.add_folder(tmp_path)
    assert all(any(rows for (_, report), rows in model.rows.items() if report == name) for name in ALLOCATION_REPORTS)
    assert model.differences(found, ignoring=("control_totals",)) == []


def test_one_watt_hour_is_a_difference():
    expected, found = Results(), Results()
    expected.add("2025-01-15/SF-1", "dde_allocated", ("DCE1", "2__CALFA000", 1, 10))
    found.add("2025-01-15/SF-1", "dde_allocated", ("DCE1", "2__CALFA000", 1, 11))
    missing, unexpected = expected.differences(found)
    assert missing.endswith("1 missing: DCE1,2__CALFA000,1,10")
    assert unexpected.endswith("1 unexpected: DCE1,2__CALFA000,1,11")
