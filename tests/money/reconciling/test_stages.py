"""Which run is compared, at which stage it differs, and by how much."""

import csv
import json
from decimal import Decimal

import polars as pl
import pytest

import mhhs as package
from mhhs.formats.dip import report_drafts
from tests.dip.schemas import breaches, kind
from tests.market import DAY
from tests.money.elexon import EXACTLY, factors, invoice, named, profile, reconciled, reports, stages, without
from tests.money.test_charges import bands, rates
from tests.stack.cases import CASES

pytestmark = [pytest.mark.filterwarnings("ignore::UserWarning"), pytest.mark.slow]


@pytest.mark.parametrize("case", ["autumn", "spring"])
def test_our_own_reports_pass_their_schemas_in_parts_and_agree_with_every_run(
    case, shared, mhhs, tmp_path, monkeypatch
):
    monkeypatch.setattr(report_drafts, "LARGEST_REPORT", 3000)
    package.settle(CASES / case / "input", tmp_path / "out", dip=True)
    files = sorted((tmp_path / "out/dip").glob("*/SF-1/REP-00[34]*"))
    payloads = [one["payload"] for file in files for one in json.loads(file.read_bytes())]
    assert {kind(one)[0] for one in payloads} == {"REP-003", "REP-003A", "REP-004"}
    assert any("P0" in one["CommonBlock"] for one in payloads)
    assert [value for one in payloads[::3] for _, value in breaches(shared, one) if not value.startswith("-")] == []
    done = mhhs("reconcile", tmp_path / "out/dip", "--folder", CASES / case / "input", "--out", tmp_path / "cells.csv")
    assert (done.status, done.out.count("cells agree")) == (0, 6), done
    cells = pl.read_csv(tmp_path / "cells.csv", infer_schema=False)
    assert {"allocated_disconnection", "disconnected", "weight", "deemed_take", "estimated"} <= set(cells["figure"])


def test_a_meter_that_elexon_lacks_is_named_in_each_report_with_its_size_in_pounds(market, theirs, mhhs, tmp_path):
    without(theirs, market.homes[2], "registrations", "readings")
    files = reports(theirs, "REP-006", "REP-002", "REP-002B")
    outcome = reconciled(market, files)
    assert named(outcome) == [(market.homes[2], EXACTLY, "Elexon lacks it here")]
    assert sorted(outcome.suspects["report"]) == ["REP-002", "REP-006"]
    lost = sum(Decimal(str(row["kwh"])) for row in market.tables["readings"] if row["mpan"] == market.homes[2]) / 1000
    row = outcome.stages.filter(report="REP-006", figure="consumption").row(0, named=True)
    assert (row["mwh"], row["gbp"], stages(outcome)) == (
        -lost,
        round(-100 * lost, 2),
        {"counts", "consumption", "losses"},
    )
    done = mhhs("reconcile", *files, "--folder", market.folder, "--out", tmp_path / "found")
    assert (done.status, "Our class ids are not Elexon's" in done.err, market.homes[2] in done.out) == (1, True, True)
    cells = list(csv.DictReader((tmp_path / "found/cells.csv").read_text().splitlines()))
    assert ("8", "7", "-1") in {(cell["ours"], cell["theirs"], cell["difference"]) for cell in cells}
    assert mhhs("reconcile", *files, "--folder", market.folder, "--tolerance", "0.002").status == 0


def test_other_factors_are_a_difference_of_correction_and_a_lost_meter_is_not(market, theirs):
    factors(market)
    factors(theirs, "1.06")
    for each in (market, theirs):
        each.meter("1", gsp_group="_A")
    assert stages(reconciled(market, reports(theirs, "REP-003", "REP-004"))) == {"correction"}
    factors(theirs)
    without(theirs, market.homes[0], "registrations", "readings")
    assert stages(reconciled(market, reports(theirs, "REP-003", "REP-004"))) == {"consumption", "losses"}


def test_other_weights_are_not_put_down_to_a_lost_meter_of_the_same_supplier(market, theirs, mhhs):
    for each in (market, theirs):
        factors(each)
        profile(each, each.meter(direction="E"), 9)
    theirs.tables["consumption_classes"].clear()
    theirs.classes(ACT_C="0")
    without(theirs, market.homes[0], "registrations", "readings")
    files = reports(theirs, "REP-003")
    assert set(reconciled(market, files).stages.filter(figure="corrected")["stage"]) == {"correction"}
    assert "the weights are the likely cause" in mhhs("reconcile", *files, "--folder", market.folder).err


def test_a_rep_003_gives_tables_with_which_our_next_run_agrees(market, theirs, mhhs):
    for each in (market, theirs):
        each.meter()
        profile(each, each.meter(direction="E"), 9)
    theirs.tables["consumption_classes"].clear()
    theirs.classes("1.25", first_id=300, ACT_C="0", AE_W_ACT_L="0.5")
    factors(theirs)
    files = reports(theirs, "REP-003", "REP-004")
    done = mhhs("reconcile", *files, "--folder", market.written(), "--write-tables", market.folder)
    assert (done.status, "were not compared where we have no correction factors" in done.err) == (0, True)
    done = mhhs("reconcile", *files, "--folder", market.folder)
    assert (done.status, "not compared" in done.err, "illustrative" in done.err) == (0, False, False), done


@pytest.mark.parametrize(
    ("changes", "differing"),
    [
        ({}, set()),
        ({"fixed": "0.14"}, {"rate"}),
        ({"pounds": ("0.66", "0.36", "0.12")}, {"rate"}),
        ({"kwh": ("7", "18", "24"), "pounds": ("0.70", "0.36", "0.12")}, {"consumption"}),
    ],
)
def test_an_invoice_differs_in_its_rate_only_if_ours_on_its_quantity_is_not_its_charge(
    market, tmp_path, changes, differing
):
    market.meter("1", supplier="BRAV", duos_tariff="T9")
    market.add("participants", dip_id="1400000009", mpid="BRAV")
    (tmp_path / "invoice.json").write_text(json.dumps(invoice(**changes)))
    unpriced = reconciled(market, tmp_path / "invoice.json")
    assert (stages(unpriced), set(unpriced.cells["figure"])) == (differing - {"rate"}, {"mpans", "consumption"})
    rates(market, "T9")
    bands(market)
    assert stages(reconciled(market, tmp_path / "invoice.json")) == differing


def test_a_missing_part_or_run_is_said_and_the_rest_is_still_compared(market, theirs, mhhs, monkeypatch, tmp_path):
    monkeypatch.setattr(report_drafts, "LARGEST_REPORT", 0)
    for each in (market, theirs):
        each.meter("1", duos_tariff="T2")
    theirs.run("SF")
    theirs.run("R1")
    later, parts = reports(theirs, "REP-002")
    (tmp_path / "half.json").write_text(json.dumps(json.loads(parts.read_text())[1:]))
    done = mhhs("reconcile", tmp_path / "half.json", later, reports(theirs)[1], "--folder", market.written())
    assert (done.status, "cells agree" in done.out) == (2, True)
    assert "is missing part 1 of 2" in done.err
    assert "we have no completed run 2025-01-15/R1. The day's completed runs are SF-1" in done.err
    assert mhhs("reconcile", later, "--folder", market.folder, "--run", "SF").status == 0


def test_the_later_of_our_runs_is_taken_once_it_agrees_better(market, theirs):
    market.run()
    for each in (market, theirs):
        each.send(market.homes[0], "1")
    market.run()
    outcome = reconciled(market, reports(theirs))
    assert (outcome.agrees, outcome.cells["run"][0]) == (True, "SF-2")


def test_diff_takes_a_rep_006_for_either_side(market, theirs, mhhs, tmp_path):
    market.meter("1", supplier="BRAV")
    package.settle(market.written(), tmp_path / "ours")
    (report,) = reports(theirs)
    assert mhhs("diff", "SF", report, "--folder", market.folder).status == 0
    theirs.send(market.homes[0], "5", periods=[10])
    done = mhhs("diff", *reports(theirs), tmp_path / "ours" / str(DAY) / "SF-1")
    assert (done.status, "Cells that differ: 2 of 96." in done.out) == (1, True)
    assert ("does not cover 1 of" in done.err, "class ids are not Elexon's" in done.err) == (True, True)
