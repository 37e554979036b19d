"""MDS 4, 5, 8, 9 and 14: which value a run takes for an MPAN and period."""

from datetime import date
from decimal import Decimal

import pytest

from tests.market import ACTUAL, DAY, ESTIMATED


def test_the_value_sent_last_is_held_even_if_it_is_an_estimate_and_came_first(market):
    home = market.meter()
    market.send(home, "2", quality="E1", sent_at="2025-02-02T00:00:00Z")
    market.send(home, "1", quality="A", sent_at="2025-02-01T00:00:00Z")
    assert market.settle().kwh(ccc_id=f"{ESTIMATED}-C") == 2


def test_of_two_values_sent_at_once_the_one_received_last_is_held(market):
    home = market.meter()
    market.send(home, "1", sent_at="2025-02-01T00:00:00Z")
    market.send(home, "2", sent_at="2025-02-01T00:00:00Z", periods=[2])
    outcome = market.settle()
    assert [outcome.kwh(period) for period in (1, 2, 3)] == [1, 2, 1]


def test_a_rejected_value_displaces_nothing(market):
    market.send(market.meter("1"), "-2")
    assert market.settle().kwh() == 1


@pytest.mark.parametrize(
    ("day", "first_end", "periods"),
    [
        (DAY, "2025-01-15T00:30:00Z", 48),
        (date(2025, 7, 1), "2025-06-30T23:30:00Z", 48),
        (date(2025, 3, 30), "2025-03-30T00:30:00Z", 46),
        (date(2025, 10, 26), "2025-10-25T23:30:00Z", 50),
    ],
)
def test_a_settlement_day_runs_from_local_midnight(market, day, first_end, periods):
    market.send_rows(market.meter(direction="E"), [{"period_end": first_end, "kwh": "7"}])
    market.run(day=day)
    outcome = market.settle()
    assert outcome.kwh(1) == 7
    assert outcome.rows("duos_volumes", "period") == list(range(1, periods + 1))


def test_the_period_length_is_a_parameter(market):
    market.add("parameters", name="period_minutes", value="15")
    market.send(market.meter(), "0.25", minutes=15)
    outcome = market.settle()
    assert outcome.kwh(96) == Decimal("0.25")
    assert outcome.rows("duos_daily", "actual_mwh") == ["0.024000"]


def test_a_change_part_way_through_a_period_has_all_of_it(market):
    market.change(market.meter("1"), "2025-01-15T00:45:00Z", duos_tariff="T2")
    market.change(market.meter("2"), "2025-01-15T01:00:00Z", duos_tariff="T3")
    assert market.settle().rows("duos_volumes", "duos_tariff", "mwh", period=2) == [
        ("T1", "0.002000"),
        ("T2", "0.001000"),
    ]


def test_the_last_supplier_of_a_day_has_all_of_it(market):
    market.change(market.meter("1"), "2025-01-15T23:59:00Z", supplier="BRAV")
    market.change(market.meter("2"), "2025-01-16", supplier="BRAV")
    outcome = market.settle()
    assert (outcome.kwh(supplier="BRAV"), outcome.kwh(supplier="ALFA")) == (1, 2)


@pytest.mark.parametrize(
    ("segment", "direction", "reported"),
    [
        ("S", "I", ("0.300", "E8", "S/W/AI/*/*")),
        ("A", "I", ("0.300", "EA12", "A/W/AI/*/*")),
        ("U", "I", ("0.300", "E", "U/W/AI/*/*")),
        ("S", "E", ("0.000", "ZE1", "zero")),
        ("A", "E", ("0.000", "EAE1", "zero")),
        ("U", "E", ("0.000", "E", "zero")),
    ],
)
def test_a_missing_value_is_defaulted_flagged_and_reported(market, segment, direction, reported):
    market.shape("0.3", market_segment=segment)
    market.send(market.meter(market_segment=segment, direction=direction), "1", periods=range(2, 49))
    outcome = market.settle()
    assert outcome.rows("defaults", "kwh", "quality", "load_shape") == [reported]
    assert outcome.rows("defaults", "period", "supplier", "data_service") == [(1, "ALFA", "DS1")]
    assert outcome.kwh(1) == Decimal(reported[0])


def test_a_shape_that_names_the_group_beats_one_that_names_the_domestic_flag(market):
    market.shape("1")
    market.shape("2", domestic="T", periods=[1, 2, 3])
    market.shape("3", gsp_group="_C", periods=[1, 2])
    market.shape("4", gsp_group="_C", domestic="T", periods=[1])
    market.shape("9", gsp_group="_A")
    market.meter()
    outcome = market.settle()
    assert [outcome.kwh(period) for period in (1, 2, 3, 4)] == [4, 3, 2, 1]


def test_defaults_are_settled_at_ii_and_reported_from_sf(market):
    market.shape("0.3")
    market.meter()
    market.run("II")
    market.run("SF")
    outcome = market.settle()
    assert outcome.kwh(run="II-1") == Decimal("0.3")
    assert [len(outcome.rows("defaults", "period", run=run)) for run in ("II-1", "SF-1")] == [0, 48]


def test_a_de_energised_mpan_is_settled_only_for_actual_energy(market):
    home = market.meter()
    market.send(home, "5", periods=[1], quality="E2")
    market.send(home, "0", periods=[2])
    market.send(home, "7", periods=[3], quality="E1")
    market.change(home, "2025-01-01", status="D")
    outcome = market.settle()
    assert outcome.rows("bm_unit_volumes", "period", "mwh", "mpan_count", ccc_id=f"{ACTUAL}-C") == [(1, "0.005000", 1)]
    assert outcome.rows("de_energised_consumption", "period", "kwh", "quality") == [(1, "5.000", "E2")]
    assert outcome.findings("unsettled_energy") == [(home, "0.007000")]


def test_a_value_against_a_back_dated_direction_is_as_none(market):
    home = market.meter()
    market.send(home, "1", quantity="AI")
    market.change(home, "2025-01-01", direction="E")
    outcome = market.settle()
    assert outcome.rows("defaults", "quality", period=1) == ["ZE1"]
    assert outcome.findings("unsettled_energy") == [(home, "0.048000")]


def test_an_mpan_that_lacks_an_item_is_a_finding_and_is_not_settled(market):
    market.meter("1")
    partial = market.meter("2", gsp_group=None)
    outcome = market.settle()
    assert (outcome.status, outcome.kwh()) == ("completed", 1)
    assert outcome.findings("incomplete_registration") == [(partial, None)]
    assert outcome.findings("unsettled_energy") == [(partial, "0.096000")]
