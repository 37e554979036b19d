"""MDS 2.1: each code, on a winter day, when period 1 ends at 00:30 UTC."""

from datetime import date
from decimal import Decimal

import pytest

from tests.market import DAY


@pytest.fixture
def home(market):
    market.shape("0.100")
    return market.meter()


def at(time, kwh="1", **columns):
    return {"period_end": f"2025-01-15T{time}:00Z", "kwh": kwh} | columns


@pytest.mark.parametrize(
    ("columns", "codes"),
    [
        ({"sender": "DS1", "quantity": "AI", "kwh": "1000000"}, []),
        ({"sender": "DS2"}, ["ECS1001"]),
        ({"quantity": "RI"}, ["ECS1002"]),
        ({"minutes": 15}, ["ECS1004"]),
        ({"period_end": "2025-01-15T00:31:00Z"}, ["ECS1005"]),
        ({"kwh": "-0.001"}, ["ECS1010"]),
        ({"quality": "ZE2"}, ["ECS1011"]),
        ({"quality": "ZE2", "kwh": "0"}, []),
        ({"kwh": "1000000.001"}, ["ECS1012"]),
        ({"quantity": "AE"}, ["APP1001"]),
        ({"quality": "Q"}, ["APP1002"]),
        ({"sent_at": "2099-01-01T00:00:00Z"}, ["APP1003"]),
        ({"sender": "DS2", "kwh": "-1", "quality": "ZE"}, ["ECS1001", "ECS1010", "ECS1011"]),
    ],
)
def test_a_period_gets_every_code_that_applies(market, home, columns, codes):
    market.send_rows(home, [at("00:30") | columns])
    assert market.settle().rows("rejections", "code") == codes


def test_the_rest_of_a_message_is_accepted(market, home):
    market.send_rows(home, [at("00:30", "-1"), at("01:00", "2")])
    outcome = market.settle()
    assert outcome.rows("rejections", "message") == ["SP Consumption -1.000 must not be negative"]
    assert (outcome.kwh(1), outcome.kwh(2)) == (Decimal("0.1"), 2)


def test_an_unknown_mpan_is_rejected(market, home):
    market.send("1299999999999", "1", periods=[1])
    assert market.settle().codes() == [("00:30", "ECS1001")]


def test_the_data_service_at_noon_has_the_whole_utc_date(market, home):
    market.change(home, "2025-01-15T12:00:00Z", data_service="DS2")
    market.change(home, "2025-01-15T12:00:01Z", data_service="DS3")
    for sender in ("DS1", "DS2", "DS3"):
        market.send(home, "1", periods=[1, 48], sender=sender)
    assert sorted(market.settle().rows("rejections", "sender")) == ["DS1", "DS1", "DS3", "DS3"]


def test_a_summer_day_begins_with_the_data_service_of_the_utc_date_before(market):
    home = market.meter(direction="E")
    market.change(home, "2025-07-01T00:00:00Z", data_service="DS2")
    market.send(home, "1", day=date(2025, 7, 1), sender="DS2")
    assert market.settle().codes() == [("23:30", "ECS1001"), ("00:00", "ECS1001")]


def test_one_of_several_identical_copies_is_kept(market, home):
    market.send_rows(home, [at("00:30"), at("00:30"), at("00:30")])
    outcome = market.settle()
    assert outcome.codes() == [("00:30", "ECS1006")] * 2
    assert all(text.endswith("one copy was kept") for text in outcome.rows("rejections", "message"))
    assert outcome.kwh(1) == 1


def test_no_copy_is_said_to_be_kept_if_the_first_is_rejected_too(market, home):
    market.send_rows(home, [at("00:30", "-1"), at("00:30", "-1"), at("01:00", "1"), at("01:00", "2")])
    assert [text for text in market.settle().rows("rejections", "message") if "kept" in text] == []


def test_copies_that_disagree_are_all_rejected(market, home):
    market.send_rows(home, [at("00:30", "1"), at("00:30", "2")])
    outcome = market.settle()
    assert outcome.codes() == [("00:30", "ECS1006")] * 2
    assert outcome.kwh(1) == Decimal("0.1")


def test_a_period_that_overlaps_a_rejected_one_is_rejected_too(market, home):
    market.send_rows(home, [at("00:30"), at("01:00", minutes=60), at("01:30")])
    assert market.settle().codes() == [("00:30", "ECS1007"), ("01:00", "ECS1004"), ("01:00", "ECS1007")]


def test_a_de_energised_mpan_may_send_only_actual_values(market, home):
    market.change(home, "2025-01-01", status="D")
    market.send_rows(home, [at("00:30", quality="E6"), at("01:00", quality="E1")])
    assert market.settle().codes() == [("01:00", "ECS1008")]


def test_a_disconnection_rejects_the_period_in_which_it_falls(market, home):
    market.change(home, "2025-01-15T00:59:00Z", status="X")
    market.send(home, "1", periods=[1, 2])
    assert market.settle().codes() == [("01:00", "ECS1009")]


def test_a_period_may_not_end_before_the_first_connection_type(market):
    late = market.meter(direction="E", connection_type=None)
    market.change(late, "2025-01-15T01:00:00Z", connection_type="W")
    market.send(late, "1", periods=[1, 2, 3])
    assert market.settle().codes() == [("00:30", "ECS1013")]


def test_the_limit_is_a_dated_parameter(market, home):
    market.add("parameters", name="max_kwh", value="5", from_day=DAY)
    market.send(home, "6", day=date(2025, 1, 14), periods=[2])
    market.send(home, "6", periods=[1])
    assert market.settle().codes() == [("00:30", "ECS1012")]


def test_reactive_power_is_ignored(market, home):
    market.send(home, "-5", event="ReactivePower", quantity="RI")
    outcome = market.settle()
    assert (outcome.codes(), outcome.kwh()) == ([], Decimal("0.1"))


def test_the_clock_check_can_be_switched_off(market, home):
    market.send(home, "2", sent_at="2099-01-01T00:00:00Z")
    assert market.settle(check_clock=False).kwh() == 2


def test_accepted_data_stays_when_an_appointment_is_back_dated(market, home):
    market.send(home, "2", sender="DS1")
    market.change(home, "2025-01-01", data_service="DS2")
    assert market.settle().kwh() == 2
