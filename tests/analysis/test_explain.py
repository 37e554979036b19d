import csv

import pytest

from tests.market import ACTUAL
from tests.settlement.events import correction, cut_off, event


def lines(done):
    assert done.status == 0, done.err
    return [" ".join(line.split()) for line in done.out.splitlines()]


@pytest.fixture
def home(market):
    market.shape("0.3")
    market.loss_factor("1.077")
    mpan = market.meter()
    market.send(mpan, "1", periods=[1, 2], sender="DS1", sent_at="2025-01-16T00:00Z")
    market.run("II")
    market.send(mpan, "2", periods=[1], sender="DS1", sent_at="2025-01-17T00:00Z")
    market.send(mpan, "-3", periods=[3], sender="DS1", sent_at="2025-01-18T00:00Z")
    market.change(mpan, "2025-01-15T12:00Z", duos_tariff="T2")
    market.run("SF")
    market.send(mpan, "4", periods=[1])
    return mpan


def test_an_mpans_day_shows_each_value_its_source_and_what_was_set_aside(market, home, mhhs):
    shown = lines(mhhs("explain", market.written(), "--mpan", home))
    assert shown[0] == f"MPAN {home}, run 2025-01-15/SF-1: 16.800 kWh settled."
    for line in (
        "1-24 ALFA DS1 _C LOND S W I T E 001 T1",
        "25-48 ALFA DS1 _C LOND S W I T E 001 T2",
        f"1 00:00 GMT 2.000 A 2__CALFA000 {ACTUAL}-C/{ACTUAL}-L 1.077 0.154 reading from DS1 sent 2025-01-17T00:00:00Z",
        "3 01:00 GMT 0.300 E8 2__CALFA000 X-S-AI-W-EST-C/X-S-AI-W-EST-L 1.077 0.0231 default: S/W/AI/*/*",
        "1 1.000 A DS1 2025-01-16T00:00:00Z displaced",
        "3 -3.000 A DS1 2025-01-18T00:00:00Z rejected: ECS1010 SP Consumption -3.000 must not be negative",
    ):
        assert line in shown


@pytest.mark.parametrize(
    ("when", "fates"),
    [
        (["--run", "ii"], [("settled", "1.000")]),
        (["--now"], [("settled", "4.000"), ("displaced", "1.000"), ("displaced", "2.000")]),
    ],
)
def test_it_answers_as_of_any_run_or_now(market, home, mhhs, tmp_path, when, fates):
    out = tmp_path / "rows.csv"
    lines(mhhs("explain", market.written(), "--mpan", home, "--day", "2025-01-15", "--period", 1, "--out", out, *when))
    assert [(row["fate"], row["kwh"]) for row in csv.DictReader(out.read_text().splitlines())] == fates


def test_a_losses_figure_is_the_exact_sum_rounded_once(market, mhhs):
    market.loss_factor("1.077")
    first, _, _ = market.meter("0.005"), market.meter("0.004"), market.meter("0.003")
    cell = ("--bm-unit", "2__CALFA000", "--class", f"{ACTUAL}-L", "--period", 1)
    shown = lines(mhhs("explain", market.written(), *cell, "--top", 1))
    assert shown[0].endswith("0.000001 MWh from 3 MPANs.")
    assert shown[3] == f"{first} 0.000385 A reading 0.005 001 1.077"
    assert shown[4].startswith("2 others 0.000539") and shown[5].startswith("Sum 0.000924")


def test_a_disconnection_volume_shows_its_working(market, mhhs):
    event(market)
    market.loss_factor("1.1")
    correction(market, imports="1.02")
    site = cut_off(market, usual="50", actual="10", market_segment="A")
    market.add("non_bm_stor", event_id="E1", mpan=site, settlement_day="2025-01-15", period=35, mwh="0.015")
    shown = lines(mhhs("explain", market.written(), "--mpan", site))
    assert shown[-2:] == [
        "E1 35 2025-01-08 period 35 50.000 10.000 15.000 25.000 1.100 2.500 1.020 1.000/1.000 25.500 2.550",
        "E1 36 2025-01-08 period 36 50.000 10.000 0.000 40.000 1.100 4.000 – 1.000/1.000 – –",
    ]
    assert not any(
        "Disconnection" in line for line in lines(mhhs("explain", market.folder, "--mpan", site, "--period", 1))
    )


def test_an_mpan_with_nothing_to_settle_says_why(market, mhhs):
    future = market.meter(since="2026-01-01")
    assert lines(mhhs("explain", market.written(), "--mpan", future))[-1].endswith(
        "nothing: the MPAN is not registered"
    )


def test_an_mpan_of_a_failed_run_can_still_be_explained(market, mhhs):
    home = market.meter()
    assert "--now" in mhhs("explain", market.written(), "--mpan", home).err
    shown = lines(mhhs("explain", market.folder, "--mpan", home, "--day", "2025-01-15", "--now"))
    assert shown[-1].endswith("default: no load shape, so a run fails")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--mpan 1299999999999", "MPAN 1299999999999 is unknown"),
        ("--mpan 12", "is not 13 digits"),
        ("--mpan 1200000000001 --run R3", "there is no run R3. The runs are 2025-01-15/II-1, 2025-01-15/SF-1."),
        ("--mpan 1200000000001 --run 2025-02-30", "is not a day or a run"),
        ("--mpan 1200000000001 --period 49", "has no period 49"),
        ("--mpan 1200000000001 --now", "--now needs --day"),
        ("--mpan 1200000000001 --kafka 127.0.0.1:1", "not both"),
        ("--bm-unit NOPE --class 1 --period 1", "BM Unit NOPE has no volumes in run 2025-01-15/SF-1"),
        ("--bm-unit 2__CALFA000 --class 1 --period 1", f"Its classes are {ACTUAL}-C, "),
        (f"--bm-unit 2__CALFA000 --class {ACTUAL}-C --period 9", "in period 9"),
        (f"--bm-unit 2__CALFA000 --class {ACTUAL}-C --period 1 --event E9", "no volumes of event E9"),
        ("--bm-unit 2__CALFA000", "give either --mpan, or --bm-unit and --period"),
    ],
)
def test_what_is_unknown_gets_a_message_and_no_table(market, home, mhhs, arguments, cause):
    done = mhhs("explain", market.written(), *arguments.split())
    assert (done.status, done.out) == (2, "") and cause in done.err
