"""Group correction and allocation. Unless a test says otherwise, import is 1 kWh in a period and export 0.25."""

import json
import shutil
from decimal import Decimal
from pathlib import Path

import pytest

import mhhs as package
from tests.market import DAY
from tests.settlement.events import cut_off, event

FACTORS = ("import_factor", "export_factor", "source")


@pytest.fixture
def market(market):
    market.meter("1")
    market.meter("0.25", direction="E")
    market.loss_factor("1.1")
    return market


def factors(market, imports, exports="1", periods=(1,), **more):
    market.each_period(
        "correction_factors", periods=periods, gsp_group="_C", import_factor=imports, export_factor=exports, **more
    )


def take(market, mwh, periods=(1,), **more):
    market.each_period("group_take", periods=periods, gsp_group="_C", mwh=mwh, **more)


def test_each_class_is_corrected_by_its_own_weight_and_export_counts_against_the_unit(market):
    market.classes("0.5", ACT_L="2")
    factors(market, "1.04", "0.96")
    outcome = market.settle()
    assert outcome.rows("corrected_volumes", "mwh", "corrected_mwh") == [
        ("0.001000", "0.001020"),  # 1000 × (1 + 0.04 × 0.5)
        ("0.000100", "0.000108"),  # 100 × (1 + 0.04 × 2)
        ("0.000250", "0.000245"),
        ("0.000025", "0.000023"),
    ]
    assert outcome.rows("allocated_volumes", "period", "mwh", "gross_demand_mwh") == [(1, "0.000860", "0.001128")]
    assert outcome.rows("deemed_take", "supplier", "mwh") == [("ALFA", "0.000860")]
    assert outcome.rows("group_correction", *FACTORS) == [("1.040000000", "0.960000000", "loaded")]


def test_a_unit_and_a_deemed_take_are_each_summed_before_they_are_rounded(market):
    market.add("bm_units", bm_unit="2__CALFA001", supplier="ALFA", gsp_group="_C", kind="additional")
    market.add("additional_bm_units", mpan=market.meter("1"), bm_unit="2__CALFA001")
    factors(market, "1.0004")  # 1000.4 + 100.04 in each unit
    outcome = market.settle()
    assert outcome.rows("allocated_volumes", "mwh") == ["0.000825", "0.001100"]
    assert outcome.rows("deemed_take", "mwh") == ["0.001926"]


def test_factors_from_a_take_spread_it_over_import_and_export_alike(market):
    take(market, "0.000880")  # U = 880 − (1100 − 275) = 55, and W = 1375
    outcome = market.settle()
    assert outcome.rows("group_correction", *FACTORS) == [("1.040000000", "0.960000000", "take")]
    assert outcome.rows("deemed_take", "mwh") == ["0.000880"]


def test_loaded_factors_win_over_a_take(market):
    take(market, "0.000880", (1, 2))
    factors(market, "1.01")
    assert market.settle().rows("group_correction", "import_factor", "source") == [
        ("1.010000000", "loaded"),
        ("1.040000000", "take"),
    ]


def test_with_no_weighted_energy_the_factors_are_one_and_the_rest_is_a_finding(market):
    market.classes("0")
    take(market, "0.000880")
    outcome = market.settle()
    assert outcome.rows("group_correction", *FACTORS) == [("1.000000000", "1.000000000", "take")]
    assert outcome.findings("unallocated_group_take") == [("_C", "0.000055")]


def amend_class(market, ccc_id, quantity, weight, flags="A1"):
    kind = {"market_segment": "S", "connection_type": "W", "component": "C", "qualities": flags}
    market.add("consumption_classes", ccc_id=ccc_id, quantity=quantity, scaling_weight=weight, **kind)


@pytest.mark.parametrize(("quantity", "weight", "corrected"), [("AI", "2", "0.001080"), ("AE", "1", "0.000960")])
def test_of_a_classs_rows_that_differ_the_latest_is_used_and_is_a_finding(market, quantity, weight, corrected):
    market.classes()
    factors(market, "1.04", "0.96")
    ccc_id = market.settle().rows("corrected_volumes", "ccc_id")[0]
    amend_class(market, ccc_id, quantity, weight)
    outcome = market.settle()
    assert outcome.rows("corrected_volumes", "corrected_mwh", ccc_id=ccc_id) == [corrected]
    assert outcome.findings("conflicting_class_rows") == [(f"{ccc_id}/C", None)]


def test_rows_of_a_class_that_agree_or_are_not_used_are_no_finding(market):
    market.classes()
    factors(market, "1.04")
    amend_class(market, market.settle().rows("corrected_volumes", "ccc_id")[0], "AI", "1.00")
    amend_class(market, "900", "AE", "1")
    amend_class(market, "900", "AE", "2", flags="A2")
    assert market.settle().findings("conflicting_class_rows") == []


def test_a_take_is_left_unmet_if_its_factor_would_overflow_the_busiest_period(market):
    market.classes("0.000001")
    market.send(market.meter(direction="E"), "900000", periods=[2])
    take(market, "0.100825")  # U ÷ W is 100,000 ÷ 0.001375
    outcome = market.settle()
    assert outcome.rows("group_correction", *FACTORS) == [("1.000000000", "1.000000000", "take")]
    assert outcome.findings("unallocated_group_take") == [("_C", "0.100000")]


@pytest.mark.parametrize(("factor", "allocated"), [("0.08", "-0.000187"), ("-0.5", "-0.000825")])
def test_an_unusual_factor_is_used_and_is_a_finding(market, factor, allocated):
    factors(market, factor)
    outcome = market.settle()
    assert (outcome.status, outcome.rows("allocated_volumes", "mwh")) == ("completed", [allocated])
    assert outcome.findings("unusual_correction_factor") == [("_C", None)]


def test_a_whole_groups_take_against_two_meters_does_not_stop_the_run(market):
    take(market, "1375.000825")
    take(market, "1000000", (2,))
    outcome = market.settle()
    assert outcome.rows("group_correction", "import_factor", period=1) == ["1000001.000000000"]
    assert outcome.rows("deemed_take", "mwh") == ["1375.000825", "1000000.000000"]


def test_a_period_with_no_factor_has_no_rows_and_is_a_finding_only_if_the_day_has_some(market):
    without = market.settle()
    assert without.rows("corrected_volumes", "mwh") == without.findings("uncorrected_volumes") == []
    assert without.findings("illustrative_weights") == []
    factors(market, "1", periods=range(1, 48))
    outcome = market.settle()
    assert outcome.findings("uncorrected_volumes") == [("_C", "0.001375")]
    assert outcome.findings("illustrative_weights") == [("consumption_classes", None)]
    assert outcome.manifests[0]["digest"] == without.manifests[0]["digest"]


def test_a_run_takes_its_own_types_factors_else_the_latest_earlier_ones_else_those_with_no_type(market):
    for run, factor in (("R2", "1.03"), ("SF", "1.02"), (None, "1.01")):
        factors(market, factor, run=run)
    for run in ("II", "SF", "R1", "RF"):
        market.run(run)
    outcome = market.settle()
    used = [
        outcome.rows("group_correction", "import_factor", run=f"{run}-1")[0][:4] for run in ("II", "SF", "R1", "RF")
    ]
    assert used == ["1.01", "1.02", "1.02", "1.03"]


def test_disconnection_volumes_use_the_factors_from_a_take(market, mhhs):
    event(market)
    mpan = cut_off(market, usual="1", actual="0")
    take(market, "0.000880", (35,))
    assert market.settle().rows("dde_allocated", "period", "mwh") == [(35, "0.001144")]
    assert "1.040" in mhhs("explain", market.folder, "--mpan", mpan, "--period", 35).out


@pytest.mark.filterwarnings("ignore:.*wrong check digit")
def test_explain_follows_an_allocated_figure_to_its_classes_and_meters(market, mhhs):
    take(market, "0.000880")
    done = mhhs("explain", market.written(), "--bm-unit", "2__CALFA000", "--period", 1)
    assert "0.000880 MWh from 2 MPANs" in done.out
    assert "X-S-AE-W-ACT-L L AE 1 0.025 0.960 1.000 -0.024" in " ".join(done.out.split())
    with pytest.warns(UserWarning, match="illustrative scaling weight"):
        meters = package.open(market.folder).explain(bm_unit="2__CALFA000", period=1)
    assert meters["share_kwh"].to_list() == [Decimal("1.144"), Decimal("-0.264")]
    assert (
        "neither correction factors nor a take"
        in mhhs("explain", market.folder, "--bm-unit", "2__CALFA000", "--period", 2).err
    )


@pytest.mark.slow
def test_an_audit_covers_the_new_files_and_their_digest(market, mhhs, tmp_path):
    factors(market, "1.04")
    package.settle(market.written(), tmp_path / "out")
    assert mhhs("audit", market.folder, "--results", tmp_path / "out").status == 0
    run = tmp_path / "out" / str(DAY) / "SF-1"
    (run / "deemed_take.csv").write_text((run / "deemed_take.csv").read_text().replace("0.000869", "0.000870"))
    (run / "manifest.json").write_text(
        json.dumps(json.loads((run / "manifest.json").read_text()) | {"allocation_digest": "0"})
    )
    done = mhhs("audit", market.folder, "--results", tmp_path / "out")
    assert (done.status, "deemed_take.csv differs" in done.out, "not their correction" in done.out) == (1, True, True)


@pytest.mark.slow
def test_a_store_with_no_calendar_runs_a_day_again_for_new_factors_but_not_for_contracts(market, tmp_path):
    (market.written() / "calendar.csv").unlink()
    package.settle(market.folder, store=tmp_path / "store")
    (market.folder / "contracts.csv").write_text(f"supplier,settlement_day,period,mwh\nALFA,{DAY},1,-2\n")
    assert package.settle(market.folder, store=tmp_path / "store").runs == []
    (market.folder / "group_take.csv").write_text(f"gsp_group,settlement_day,period,mwh\n_C,{DAY},1,0.00088\n")
    assert [run.number for run in package.settle(market.folder, store=tmp_path / "store").runs] == [2]
    answer = package.open(tmp_path / "store").sql(
        "select import_factor, mwh from group_correction natural join deemed_take"
    )
    assert answer.rows() == [(Decimal("1.04"), Decimal("0.00088"))]


@pytest.mark.slow
def test_results_of_release_0_1_pass_an_audit_and_keep_their_digest(market, mhhs, tmp_path):
    factors(market, "1.2")
    shutil.unpack_archive(Path(__file__).with_name("with-factors-0.1.0.zip"), tmp_path / "old")
    done = mhhs("audit", market.written(), "--results", tmp_path / "old")
    assert (done.status, market.settle().manifests[0]["digest"] in done.out) == (0, True), done
