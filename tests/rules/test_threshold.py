from datetime import date, datetime
from decimal import Decimal

import polars as pl
import pytest

from mhhs.rules.parameters import Parameters
from mhhs.rules.threshold import MOST_UNPRICED_PERIODS, assess, dce_cost

DAY = date(2025, 1, 17)  # A Friday in winter, so period 21 starts at 10:00 UTC.
INSTANT = pl.Datetime("us", "UTC")
STAGE = {"stage": pl.String, "kind": pl.String, "start": INSTANT, "end": INSTANT, "mw": pl.String}
PRICE = {"settlement_day": pl.Date, "period": pl.Int32, "gbp_per_mwh": pl.String}


def at(text):
    return text and datetime.fromisoformat(f"{text}Z" if "T" in text else f"{DAY}T{text}Z")


def stage(start, end, mw, name="1", kind="disconnection"):
    return name, kind, at(start), at(end), mw


def assessed(stages, prices, *parameters):
    rows = [price if len(price) == 3 else (DAY, *price) for price in prices]
    return assess(
        "E", pl.DataFrame(stages, STAGE, orient="row"), pl.DataFrame(rows, PRICE, orient="row"), Parameters(parameters)
    )


def figures(assessment):
    return assessment.outcome, assessment.size_mwh, assessment.value_gbp_per_mwh, assessment.cost_gbp_per_mwh


def working(assessment):
    return [(period.settlement_day.day, period.period, period.size_mwh) for period in assessment.periods]


def test_the_value_is_the_price_weighted_by_size():
    result = assessed([stage("10:20", "11:00", "60")], [(21, "40"), (22, "100")])
    assert working(result) == [(17, 21, "10.000"), (17, 22, "30.000")]
    assert figures(result) == ("settle", "40.000", "85.00", "75.13")  # (10 × 40 + 30 × 100) ÷ 40


def test_stages_add_up_and_voltage_reduction_does_not_count():
    stages = [
        stage("10:00", "10:30", "10"),
        stage("10:15", "10:30", "20", "2", "low_frequency"),
        stage("09:00", None, "500", "3", "voltage_reduction"),
    ]
    result = assessed(stages, [(21, "80")])
    assert (result.size_mwh, result.start, result.end) == ("10.000", at("10:00"), at("10:30"))


def test_later_notices_and_prices_replace_earlier_ones():
    result = assessed([stage("10:00", None, "99"), stage("10:00", "10:30", "2")], [(21, "500"), (21, "20")])
    assert figures(result) == ("below_threshold", "1.000", "20.00", "75.13")


def test_a_stage_amended_to_voltage_reduction_leaves_no_disconnection():
    result = assessed([stage("10:00", "10:30", "2"), stage("10:00", "10:30", "2", kind="voltage_reduction")], [])
    assert figures(result) == ("no_disconnection", None, None, None)


@pytest.mark.parametrize(
    ("price", "value", "outcome"),
    [
        ("75.13", "75.13", "below_threshold"),
        ("75.13499", "75.13", "below_threshold"),
        ("75.135", "75.14", "settle"),
        ("-1.005", "-1.01", "below_threshold"),
        ("-0.004", "0.00", "below_threshold"),
    ],
)
def test_the_value_is_rounded_half_away_from_zero_and_must_exceed_the_cost(price, value, outcome):
    assert figures(assessed([stage("10:00", "10:01", "1")], [(21, price)])) == (outcome, "0.017", value, "75.13")


@pytest.mark.parametrize("empty", [stage("10:10", "10:10", "50"), stage("10:00", "10:30", "0")])
def test_an_event_of_no_size_needs_no_price_and_has_no_value(empty):
    assert figures(assessed([empty], [])) == ("below_threshold", "0.000", None, "75.13")


def test_an_event_is_pending_until_every_counted_stage_has_ended():
    result = assessed([stage("10:00", "10:30", "2"), stage("10:10", None, "2", "B")], [(21, "80")])
    assert figures(result) == ("pending", None, None, None)
    assert "stage B" in result.reason


def test_an_event_is_pending_until_every_period_has_a_price():
    result = assessed([stage("10:00", "11:00", "2")], [(21, "80")])
    assert figures(result) == ("pending", None, None, None)
    assert "2025-01-17 period 22" in result.reason
    assert [period["gbp_per_mwh"] for period in result.message()["periods"]] == ["80", None]


def test_the_repeated_autumn_hour_counts_twice():
    result = assessed([stage("2025-10-26T00:30", "2025-10-26T01:30", "2")], [])
    assert working(result) == [(26, 4, "1.000"), (26, 5, "1.000")]


def test_an_event_across_midnight_uses_each_days_periods_and_the_first_days_cost():
    after = date(2025, 1, 18)
    result = assessed(
        [stage("23:30", "2025-01-18T00:20", "12")],
        [(48, "80"), (after, 1, "80"), (after, 2, "80")],
        ("period_minutes", "15", after),
        ("dce_cost", "999", after),
    )
    assert working(result) == [(17, 48, "6.000"), (18, 1, "3.000"), (18, 2, "1.000")]
    assert figures(result) == ("settle", "10.000", "80.00", "75.13")


def test_parties_are_told_by_the_next_working_day():
    assert assessed([stage("10:00", "10:30", "2")], [(21, "80")]).deadline == date(2025, 1, 20)


def test_an_end_in_the_wrong_century_gives_a_working_of_bounded_size():
    result = assessed([stage("10:00", "2125-01-17T10:30", "2")], [(21, "80")])
    assert (result.outcome, len(result.periods)) == ("pending", MOST_UNPRICED_PERIODS + 1)


def test_the_cost_is_the_parties_costs_over_the_indicative_size():
    costs = map(Decimal, ["10000", "20000", "5000", "1000", "1500", "62.50"])
    assert str(dce_cost(costs, Decimal(500))) == "75.13"  # 37,562.50 ÷ 500 = 75.125
