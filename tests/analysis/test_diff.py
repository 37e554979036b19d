import csv

import pytest

from mhhs.analysis import diff
from mhhs.analysis.source import RunPattern
from tests.market import ACTUAL, DAY, ESTIMATED


@pytest.fixture
def moved(market):
    """In period 1: a default replaced, a reading revised, and an MPAN that changed supplier."""
    market.shape("0.3")
    late, revised, switched = market.meter(), market.meter("10"), market.meter("100")
    market.run("II")
    market.send(late, "1", periods=[1])
    market.send(revised, "12", periods=[1])
    market.change(switched, "2025-01-01", supplier="BRAV")
    market.run("SF")
    return market


def causes(source, first, second, **wanted):
    rows = diff.movement(source.run(RunPattern.of(first)), source.run(RunPattern.of(second)))
    return rows.filter(period=1, **wanted).select("bm_unit", "ccc_id", *diff.CAUSES).rows()


def test_each_change_is_put_down_to_its_cause(moved):
    with moved.played() as (_, source):
        assert causes(source, "II", "SF", component="C") == [
            ("2__CALFA000", f"{ACTUAL}-C", 1000, 2000, -100_000, 0),
            ("2__CALFA000", f"{ESTIMATED}-C", -300, 0, 0, 0),
            ("2__CBRAV000", f"{ACTUAL}-C", 0, 0, 100_000, 0),
        ]


def test_a_new_loss_factor_is_standing_data(market, live):
    market.loss_factor("1.1")
    market.meter("1")
    live.play(market)
    live.take("line_loss_factors", distributor="LOND", llf_id="001", settlement_day=DAY, period=1, factor="1.25")
    live.run("R1")
    assert causes(live.engine.source(), "SF", "R1") == [("2__CALFA000", f"{ACTUAL}-L", 0, 0, 0, 150)]


def test_a_new_period_length_is_standing_data(market, live):
    market.meter("1", direction="E")
    live.play(market)
    live.take("parameters", name="period_minutes", value="15")
    live.run("R1")
    assert causes(live.engine.source(), "SF", "R1") == [("2__CALFA000", "X-S-AE-W-ACT-C", 0, 0, 0, -1000)]


def test_the_command_totals_the_causes_and_writes_every_cell(moved, mhhs, tmp_path):
    done = mhhs("diff", "2025-01-15/II", "SF", "--folder", moved.written(), "--out", tmp_path / "moved.csv")
    shown = [" ".join(line.split()) for line in done.out.splitlines()]
    assert done.status == 0
    assert "Defaults replaced 0.000700 0.000000 0.001300" in shown
    assert "Registration changes 0.000000 0.000000 9.600000" in shown
    first = next(csv.DictReader((tmp_path / "moved.csv").read_text().splitlines()))
    assert (first["first_mwh"], first["second_mwh"], first["readings_mwh"]) == ("0.110000", "0.013000", "0.002000")


def test_run_folders_name_runs_when_the_input_is_given(moved, mhhs, tmp_path):
    mhhs("settle", moved.written(), "--out", tmp_path / "out")
    sides = [tmp_path / "out/2025-01-15" / name for name in ("II-1", "SF-1")]
    assert "Defaults replaced" in mhhs("diff", *sides, "--folder", moved.folder).out
    alone = mhhs("diff", *sides)
    assert alone.status == 1 and "add --folder" in alone.out


@pytest.mark.parametrize(("tolerance", "status"), [("0", 1), ("0.000001", 1), ("0.000002", 0)])
def test_someone_elses_file_sets_the_exit_status(market, mhhs, tmp_path, tolerance, status):
    market.send(market.meter(direction="E"), "1", periods=[1])
    official = tmp_path / "official.csv"
    official.write_text("BMU;CCC;SP;MWh\n2__CALFA000;X-S-AE-W-ACT-C;1;0,001002\n")
    done = mhhs("diff", "SF", official, "--folder", market.written(), "--tolerance", tolerance)
    assert done.status == status
    assert ("0.001000  0.001002  0.000002" in done.out) == bool(status)


def test_a_cell_that_one_side_lacks_is_a_difference(market, mhhs, tmp_path):
    market.send(market.meter(direction="E"), "1", periods=[1])
    (tmp_path / "official.csv").write_text("bm_unit,ccc_id,period,mwh\nOTHER,1,1,5\n")
    done = mhhs("diff", "SF", tmp_path / "official.csv", "--folder", market.written())
    assert done.status == 1 and "A has no row for 1" in done.out and "B has no row for 1" in done.out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("2025-01-15/II R1", "there is no run 2025-01-15/R1"),
        ("2025-01-15/II 2025-01-16/SF", "different days"),
        ("II absent.csv", "absent.csv is not a volumes file"),
        ("II SF --tolerance=-1", "is not an amount of MWh"),
        ("II SF --tolerance=NaN", "is not an amount of MWh"),
    ],
)
def test_what_cannot_be_compared_is_named(market, mhhs, arguments, cause):
    market.meter(direction="E")
    market.run("II")
    market.run("SF", DAY.replace(day=16))
    done = mhhs("diff", *arguments.split(), "--folder", market.written())
    assert done.status == 2 and cause in done.err


def test_import_and_export_are_shown_apart_and_netted(market, mhhs, tmp_path):
    mpans = [market.meter("1"), market.meter("1", direction="E")]
    market.run("II")
    market.send(mpans[0], "6", periods=[1])
    market.send(mpans[1], "4", periods=[1])
    market.run("SF")
    lines = mhhs("diff", "II", "SF", "--folder", market.written()).out.splitlines()
    assert [line.split()[1] for line in lines if line.startswith("Total")] == ["0.005000", "0.003000", "0.002000"]
    mhhs("settle", market.folder, "--out", tmp_path / "out")
    said = mhhs("diff", *(tmp_path / "out/2025-01-15" / run for run in ("II-1", "SF-1"))).out
    for total in ("0.005000 MWh for import.", "0.003000 MWh for export.", "0.002000 MWh for import less export."):
        assert total in said


def test_a_derived_shape_that_moved_is_a_cause_of_its_own(market, mhhs, tmp_path):
    mpan = market.meter()
    market.send(mpan, "1", periods=[1])
    market.run("II")
    market.send(mpan, "5", periods=[1])
    market.run("SF")
    mhhs("settle", market.written(), "--out", tmp_path / "out", "--derive-load-shapes")
    done = mhhs("diff", *(tmp_path / "out/2025-01-15" / run for run in ("II-1", "SF-1")), "--folder", market.folder)
    shown = [" ".join(line.split()) for line in done.out.splitlines()]
    assert "Derived shapes 0.188000 0.000000 0.188000" in shown  # 47 defaults rise by 4 kWh
    assert "Standing data 0.000000 0.000000 0.000000" in shown


def test_a_file_of_another_day_is_refused(market, mhhs, tmp_path):
    market.meter("1")
    (tmp_path / "official.csv").write_text("settlement_day,bm_unit,ccc_id,period,mwh\n2025-01-16,OTHER,1,1,5\n")
    done = mhhs("diff", "SF", tmp_path / "official.csv", "--folder", market.written())
    assert done.status == 2 and "is of 2025-01-16, and the run is of 2025-01-15" in done.err
