"""`theirs` is a second market, settled with --dip, that stands in for Elexon."""

import base64
import copy
import csv
import gzip
import json
import os
import random
import shutil
import zlib
from decimal import Decimal

import polars as pl
import pytest

import mhhs as package
from mhhs.formats.dip import report_drafts
from mhhs.formats.official import packing
from tests.dip.schemas import breaches, kind, report_of
from tests.market import DAY, ends
from tests.money.planted import KINDS, UNKNOWN, Planted, Score, london_profiles, made_up_profiles, payload, score
from tests.money.test_charges import bands, rates
from tests.stack.cases import CASES

pytestmark = [pytest.mark.filterwarnings("ignore::UserWarning"), pytest.mark.slow]

EXACTLY = "explains it exactly"


def profile(market, mpan, seed, periods=range(48), **columns):
    draw = random.Random(seed)
    rows = [{"period_end": end, "kwh": draw.randint(50, 2000) / 1000} for end in ends()]
    market.send_rows(mpan, [rows[index] for index in periods], **columns)


@pytest.fixture
def market(market):
    """Eight homes, of which the last has been revised. The classes are the illustrative ones."""
    market.homes = [market.meter() for _ in range(8)]
    for seed, mpan in enumerate([*market.homes, market.homes[-1]]):
        profile(market, mpan, seed)
    market.shape("0.3")
    market.loss_factor("1.08")
    market.loss_factor("1.03", "002")
    market.each_period("system_prices", gbp_per_mwh="100")
    return market


@pytest.fixture
def theirs(market, tmp_path):
    other = copy.deepcopy(market)
    other.folder = tmp_path / "theirs"
    other.classes()
    return other


def reports(theirs, *patterns):
    if len(theirs.tables["calendar"]) == 1:  # so that the run comes after all that has been sent since
        theirs.tables["calendar"].clear()
    package.settle(theirs.written(), out := theirs.folder.with_name("their-results"), dip=True)
    return [file for pattern in patterns or ["REP-006"] for file in sorted(out.rglob(f"{pattern}-*.json"))]


def reconciled(market, files, **options):
    return package.open(market.written()).reconcile(files, **options)


def named(outcome):
    return sorted(set(outcome.suspects["mpan", "verdict", "cause"].rows()), key=str)


def stages(outcome):
    return set(outcome.stages.filter(pl.col("outside") > 0)["stage"])


def without(theirs, mpan, *tables, keep=lambda row: False):
    for table in tables:
        theirs.tables[table] = [row for row in theirs.tables[table] if row["mpan"] != mpan or keep(row)]


def factors(market, imports="1.05"):
    market.each_period("correction_factors", gsp_group="_C", import_factor=imports, export_factor="1")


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


def plant(theirs, what, mpan):
    if what == "defaulted it":
        without(theirs, mpan, "readings")
    elif what == "defaulted it, in periods 1 to 6":
        without(theirs, mpan, "readings", keep=lambda row: row["period_end"] > ends()[5])
    elif what == "earlier revision":
        first = min(row["sent_at"] for row in theirs.tables["readings"] if row["mpan"] == mpan)
        without(theirs, mpan, "readings", keep=lambda row: row["sent_at"] == first)
    else:
        items = {
            "supplier: BRAV": {"supplier": "BRAV"},
            "class": {"connection_type": "L"},
            "loss factor id 002": {"llf_id": "2"},
        }
        theirs.change(mpan, "2025-01-01", **items[what])


@pytest.mark.parametrize("same_ids", [True, False])
@pytest.mark.parametrize(
    "what",
    [
        "defaulted it",
        "defaulted it, in periods 1 to 6",
        "earlier revision",
        "supplier: BRAV",
        "class",
        "loss factor id 002",
    ],
)
def test_each_kind_of_difference_is_named_for_what_it_is(market, theirs, what, same_ids):
    market.classes() if same_ids else None
    plant(theirs, what, market.homes[-1])
    found = named(reconciled(market, reports(theirs)))
    assert [(mpan, verdict, what in cause) for mpan, verdict, cause in found] == [(market.homes[-1], EXACTLY, True)], (
        found
    )


@pytest.mark.parametrize("report", ["REP-003", "REP-003A", "REP-002B"])
def test_three_in_one_cell_are_named_from_any_report_with_periods(market, theirs, report):
    factors(theirs)
    without(theirs, market.homes[0], "registrations", "readings")
    plant(theirs, "defaulted it", market.homes[3])
    plant(theirs, "earlier revision", market.homes[7])
    found = named(reconciled(market, reports(theirs, report)))
    assert [row[:2] for row in found] == [(market.homes[place], EXACTLY) for place in (0, 3, 7)]


def test_no_more_is_said_than_the_evidence_shows(market, theirs):
    theirs.send(market.homes[0], "5", periods=[10])
    assert named(reconciled(market, reports(theirs))) == [(None, "no meter found", None)]
    without(theirs, market.homes[1], "registrations", "readings")
    assert [row[:2] for row in named(reconciled(market, reports(theirs)))] == [(market.homes[1], "explains part")]


def test_twins_are_not_told_apart(market, theirs):
    profile(market, twin := market.meter(), 0)
    assert named(reconciled(market, reports(theirs))) == [
        (None, "no meter found", f"2 meters fit equally: {market.homes[0]}, {twin}")
    ]


def test_an_if_013_names_more_meters_than_the_search_could_and_one_that_we_lack(market, theirs):
    for mpan in market.homes[:5]:
        without(theirs, mpan, "readings", keep=lambda row: row["period_end"] > ends()[2])
    stranger = theirs.meter()
    assert EXACTLY not in reconciled(market, reports(theirs)).suspects["verdict"]
    found = named(reconciled(market, reports(theirs, "REP-006", "IF-013")))
    assert [(mpan, verdict, "IF-013" in cause) for mpan, verdict, cause in found] == [
        (mpan, EXACTLY, True) for mpan in (*market.homes[:5], stranger)
    ]


def test_an_if_014_names_the_meters_whose_readings_elexon_rejected(market, theirs):
    for row in theirs.tables["readings"]:
        row["sender"] = "DS2" if row["mpan"] in market.homes[:5] else "DS1"
    found = named(reconciled(market, reports(theirs, "REP-006", "IF-014")))
    assert [(mpan, verdict, "IF-014" in cause) for mpan, verdict, cause in found] == [
        (mpan, EXACTLY, True) for mpan in market.homes[:5]
    ]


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


def invoice(kwh=("6", "18", "24"), pounds=("0.60", "0.36", "0.12"), fixed="0.13"):
    parts = [
        {
            "chargeBand": band,
            "dailyUncorrectedVolumeForChargeBand": f"{Decimal(volume) / 1000:.6f}",
            "totalVolumeChargeForChargeBand": charge,
        }
        for band, volume, charge in zip(("red", "amber", "green"), kwh, pounds, strict=True)
    ]
    tariff = {"DUoSTariffID": "T9", "dailyTariffNumberOfMSIDs": 1, "dailyTariffMSIDCharge": fixed, "R901-08": parts}
    day = {"settlementDate": str(DAY), "R901-04": [{"supplierDIPID": "1400000009", "R901-06": [{"R901-07": [tariff]}]}]}
    heading = {
        "R901-01": {"distributorID": "LOND", "GSPGroupID": "_C"},
        "R901-02": {"settlementCode": "SF", "runNumber": 9},
    }
    return payload("REP-901", heading | {"R901-03": [day]})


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


def repacked(one, pack):
    packed = base64.b64encode(pack(json.dumps(report_of(one["payload"])).encode())).decode()
    return {"CommonBlock": one["payload"]["CommonBlock"], "CustomBlock": {"P03": {"compressedReport": packed}}}


def test_a_report_is_read_however_it_is_packed_and_saved_and_a_repeat_counts_once(market, theirs, tmp_path):
    (one,) = json.loads(reports(theirs)[0].read_text())
    (folder := tmp_path / "delivered/deep").mkdir(parents=True)
    (folder / "a.txt").write_text(json.dumps(repacked(one, gzip.compress), indent=2), encoding="utf-16")
    (folder / "b.jsonl").write_text(
        f"{json.dumps(repacked(one, lambda data: zlib.compress(data, wbits=-15)))}\r\n{json.dumps([one])}"
    )
    (folder / "notes.docx").write_bytes(b"PK")
    ours = package.open(market.written())
    assert ours.reconcile(folder.parent).agrees
    assert any("1 file in" in note for note in ours.notes)


@pytest.mark.parametrize(
    ("pack", "error"),
    [
        (lambda data: zlib.compress(b" " * 2_000_000 + data), "inflates past 1 MB"),
        (lambda data: zlib.compress(data)[:-20], "is cut short"),
        (lambda data: zlib.compress(data.replace(b'"MSIDCount": 8', b'"MSIDCount": "many"')), '"many" is not a number'),
        (
            lambda data: zlib.compress(data.replace(b'"settlementPeriod": 48', b'"settlementPeriod": 50')),
            "past period 48",
        ),
        (lambda data: zlib.compress(data.replace(b"BMUnitID", b"unit")), "has no BMUnitID"),
        (lambda data: zlib.compress(b"[]"), "something other than a block"),
    ],
    ids=range(6),
)
def test_a_report_that_cannot_be_used_is_refused_with_the_cause(market, theirs, tmp_path, monkeypatch, pack, error):
    monkeypatch.setattr(packing, "MAX_REPORT_BYTES", 10**6)
    (tmp_path / "bad.json").write_text(json.dumps(repacked(json.loads(reports(theirs)[0].read_text())[0], pack)))
    with pytest.raises(package.InputError, match=error):
        reconciled(market, tmp_path / "bad.json")


def damaged(value, draw):
    """With one item, somewhere in it, removed or replaced."""
    if not (isinstance(value, dict | list) and value) or draw.random() < 0.08:
        return draw.choice([None, "", "x", -1, 0, 1.5, 10**30, "1e400", True, [], {}, [1], "=1+1", "_Z", "9" * 12])
    value, key = value.copy(), draw.choice(list(value) if isinstance(value, dict) else range(len(value)))
    if draw.random() < 0.08:
        del value[key]
    else:
        value[key] = damaged(value[key], draw)
    return value


def test_a_damaged_report_is_compared_or_refused_and_never_crashes(market, theirs, tmp_path):
    for each in (market, theirs):
        factors(each)
        each.meter(distributor="IDNA")
    rates(market)
    bands(market)
    package.settle(market.written(), store=tmp_path / "store")
    whole = [json.loads(file.read_text())[0]["payload"] for file in reports(theirs, "REP-00[2346]*", "IF-013")]
    draw, refused, trials = random.Random(1), 0, int(os.environ.get("MHHS_TEST_DAMAGED_REPORTS", "40"))
    for _ in range(trials):
        if "P03" in (one := draw.choice([*whole, invoice()["payload"]]))["CustomBlock"]:
            messages = [payload(one["CommonBlock"]["S0"]["interfaceID"], damaged(report_of(one), draw))]
        else:
            messages = [damaged(one, draw), whole[0]]
        (tmp_path / "report.json").write_text(json.dumps(messages))
        try:
            outcome = package.open(tmp_path / "store").reconcile(tmp_path / "report.json")
            assert len(outcome.cells) == outcome.stages["cells"].sum() >= len(outcome.suspects) / 8
        except package.InputError:
            refused += 1
    assert 0 < refused < trials


def test_two_reports_of_one_run_that_disagree_are_refused(market, theirs, tmp_path):
    shutil.copy(reports(theirs)[0], tmp_path / "older.json")
    theirs.send(market.homes[0], "1")
    with pytest.raises(package.InputError, match=r"older\.json, message 1 and .* give different values"):
        reconciled(market, [tmp_path / "older.json", *reports(theirs)])


def test_diff_takes_a_rep_006_for_either_side(market, theirs, mhhs, tmp_path):
    market.meter("1", supplier="BRAV")
    package.settle(market.written(), tmp_path / "ours")
    (report,) = reports(theirs)
    assert mhhs("diff", "SF", report, "--folder", market.folder).status == 0
    theirs.send(market.homes[0], "5", periods=[10])
    done = mhhs("diff", *reports(theirs), tmp_path / "ours" / str(DAY) / "SF-1")
    assert (done.status, "Cells that differ: 2 of 96." in done.out) == (1, True)
    assert ("does not cover 1 of" in done.err, "class ids are not Elexon's" in done.err) == (True, True)


@pytest.mark.parametrize("profiles", ["made up", "London"])
def test_planted_meters_are_named_and_no_other_is_called_exact(profiles, request, tmp_path):
    wh = (
        made_up_profiles(3000, 1)
        if profiles == "made up"
        else london_profiles(request.getfixturevalue("shared"), 3000, 1)
    )
    planted = Planted(wh, cells=30, seed=1)
    planted.write_ours(tmp_path / "in", same_ids=profiles == "London")
    package.settle(tmp_path / "in", store=tmp_path / "store")
    for kinds, least in ((KINDS, 27), ((*KINDS, UNKNOWN, UNKNOWN), 10)):
        truth = planted.plant(tmp_path / "reports.json", (1, 2, 3), kinds)
        total = score(truth, package.open(tmp_path / "store").reconcile(tmp_path / "reports.json").suspects, Score())
        assert (total.named >= least, total.wrong) == (True, 0), total
