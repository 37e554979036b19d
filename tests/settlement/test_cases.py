"""The reference cases in one process, and `mhhs settle` and `mhhs.settle` as their users see them."""

import json
from datetime import date

import polars as pl
import pytest

import mhhs as package
from tests.marks import slow
from tests.stack.cases import CASES, assert_settled_as_expected


@pytest.mark.parametrize("case", ["autumn", *slow("spring", "quarter-hours")])
def test_a_made_up_case_gives_its_expected_files(case, mhhs, tmp_path):
    assert mhhs("settle", CASES / case / "input", "--out", tmp_path).status == 0
    assert_settled_as_expected(CASES / case, tmp_path)


def test_real_london_data_gives_its_expected_files(shared, mhhs, tmp_path):
    assert mhhs("settle", shared / "cases/london/input", "--out", tmp_path).status == 0
    assert_settled_as_expected(shared / "cases/london", tmp_path)


def test_a_failed_run_has_status_1_and_only_its_manifest_and_findings(market, mhhs, tmp_path):
    market.meter()
    done = mhhs("settle", market.written(), "--out", tmp_path / "out")
    assert done.status == 1 and "load shape" in done.out
    run = tmp_path / "out/2025-01-15/SF-1"
    assert sorted(file.name for file in run.iterdir()) == ["findings.csv", "manifest.json"]
    assert json.loads((run / "manifest.json").read_text())["status"] == "failed"


def test_two_files_are_enough_with_derived_shapes(mhhs, tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in/registrations.csv").write_text(
        "mpan,effective_from,supplier,gsp_group,market_segment,connection_type,direction,status\n"
        "1200000000002,2025-01-01,ALFA,_C,S,W,I,E\n"
    )
    (tmp_path / "in/readings.csv").write_text("mpan,period_end,kwh\n1200000000002,2025-01-15T00:30:00Z,0.25\n")
    done = mhhs("settle", tmp_path / "in", "--out", tmp_path / "out", "--day", "2025-01-15", "--derive-load-shapes")
    assert done.status == 0 and "0.012000" in done.out
    assert "derived" in done.out and "illustrative" in done.out


def test_the_api_settles_a_folder(market, tmp_path):
    market.meter("1")
    market.meter("2", direction="E")
    settlement = package.settle(market.written(), tmp_path / "out", parquet=True)
    [run] = settlement.runs
    assert settlement.completed
    assert (run.settlement_day, run.run, run.import_wh, run.export_wh) == (date(2025, 1, 15), "SF", 48_000, 96_000)
    assert pl.read_parquet(run.folder / "duos_daily.parquet")["actual_mwh"].cast(str).to_list() == ["0.144000"]


def test_the_api_raises_for_unusable_input_and_writes_nothing(market, tmp_path):
    market.meter("much")
    with pytest.raises(package.InputError, match=r"readings\.csv, line 2, kwh"):
        package.settle(market.written(), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_every_public_name_exists():
    assert all(getattr(package, name).__doc__ for name in package.__all__)
