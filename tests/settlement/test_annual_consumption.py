"""MDS 15. The year to 31 January 2025 has 365 days and 17,520 half hours, and begins on 2 February 2024."""

from datetime import date, timedelta

import polars as pl
import pytest

from mhhs.rules import annual
from tests.market import DAY

LAST_DAY, FIRST_DAY = date(2025, 1, 31), date(2024, 2, 2)


def years(market, *columns):
    market.run("AC", LAST_DAY)
    return market.settle().rows("annual_consumption", *(columns or ("kwh", "quality_code")))


@pytest.mark.parametrize(
    ("with_data", "actual", "code"),
    [
        (0, 0, "D"),
        (1, 1, "4"),
        (8760, 8760, "4"),
        (8761, 0, "5"),
        (17519, 17519, "5"),
        (17520, 17520, "A"),
        (17520, 0, "3"),
        (17520, 17519, "1"),
        (17520, 13140, "1"),
        (17520, 13139, "2"),
        (17520, 1, "2"),
    ],
)
def test_the_quality_code_is_the_first_that_fits(with_data, actual, code):
    year = pl.DataFrame({"periods": 17520, "periods_with_data": with_data, "periods_actual": actual})
    assert year.select(annual.quality_code()).item() == code


@pytest.mark.slow
def test_a_whole_year_of_each_quality(market):
    """1 Wh a period. The change of clocks takes two periods from one day and gives two to another."""
    year = [FIRST_DAY + timedelta(days) for days in range(365)]
    actual_days = {"A": 365, "1": 274, "2": 273, "3": 0}
    for days in actual_days.values():
        mpan, sent = market.meter(), {"sent_at": "2025-02-01T00:00Z", "received_at": "2026-07-01T00:00Z"}
        for number, day in enumerate(year):
            market.send(mpan, "0.001", day=day, quality="A" if number < days else "E1", **sent)
    market.add("calendar", settlement_day=LAST_DAY, run="AC", run_at="2026-08-01T00:00Z")
    found = market.settle().rows("annual_consumption", "kwh", "quality_code", "periods")
    assert found == [("17.520", code, 17520) for code in actual_days]


def test_with_no_shape_the_data_is_scaled_by_periods(market):
    home = market.meter("0.5")
    market.send(home, "9", day=FIRST_DAY - timedelta(1))
    market.send(home, "9", day=LAST_DAY + timedelta(1))
    market.send(home, "1.5", day=FIRST_DAY)
    assert years(market) == [("17520.000", "4")]  # a mean of 1 kWh


def test_the_data_is_scaled_by_the_load_shape(market):
    market.shape("3", periods=[1])
    market.shape("1", periods=[2])
    market.send(market.meter(), "6", periods=[1])  # twice the shape, whose mean of 2 kWh stands for the other periods
    market.send(market.meter(), "6", periods=[3])  # three times that mean
    assert years(market, "kwh") == ["70080.000", "105120.000"]


def test_with_no_data_it_is_the_shapes_total(market):
    market.shape("0.25")
    market.meter()
    assert years(market) == [("4380.000", "D")]


def test_with_neither_data_nor_shape_it_is_zero_and_a_finding(market):
    market.meter()
    market.run("AC", LAST_DAY)
    outcome = market.settle()
    assert outcome.rows("annual_consumption", "kwh", "quality_code") == [("0.000", "D")]
    assert outcome.findings("missing_load_shape") == [("S/W/AI/_C/T", None)]


def test_only_held_values_of_mpans_energised_at_the_end_count(market):
    revised, off = market.meter("9"), market.meter("1")
    market.send(revised, "1")
    market.change(off, "2025-01-31T23:00Z", status="D")
    assert years(market, "mpan", "kwh", "periods_with_data") == [(revised, "17520.000", 48)]


def test_import_is_no_part_of_the_year_of_an_mpan_that_now_exports(market):
    turned = market.meter("9")
    market.change(turned, "2025-01-20", direction="E")
    market.send(turned, "1", day=LAST_DAY)
    assert years(market, "quantity", "kwh") == [("AE", "17520.000")]


def test_periods_of_different_lengths_weigh_their_minutes(market):
    market.add("parameters", name="period_minutes", value="15", from_day=LAST_DAY)
    market.send(market.meter("1"), "0.5", day=LAST_DAY, minutes=15)
    assert years(market, "kwh", "periods") == [("17520.000", 17568)]


def test_the_command_gives_what_a_trigger_does(market, mhhs):
    home = market.meter("1")
    done = mhhs("annual-consumption", market.written(), "--day", DAY)
    assert done.out.splitlines()[1] == f"{home},AI,17520.000,4,ALFA,DS1,LOND,48,48,17520"
    assert "no MPAN is registered" in mhhs("annual-consumption", market.folder, "--day", "2020-01-01").err
