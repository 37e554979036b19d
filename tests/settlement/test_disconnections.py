"""The DDE statement."""

from datetime import date

import pytest

from tests.market import DAY, ends
from tests.settlement.events import REFERENCE, correction, cut_off, event


def lost(outcome, **wanted):
    return outcome.rows("dde_volumes", "period", "mwh", component="C", **wanted)


def test_the_volume_is_the_reference_value_less_the_settled_one_and_never_negative(market):
    event(market)
    market.loss_factor("1.1")
    cut_off(market, usual="5", actual="1")
    cut_off(market, usual="1", actual="3")
    outcome = market.settle()
    assert lost(outcome) == [(35, "0.004000"), (36, "0.004000")]
    assert outcome.rows("dde_volumes", "mwh", component="L", period=35) == ["0.000400"]


def test_non_bm_stor_counts_for_the_advanced_segment_alone(market):
    event(market)
    for segment in "AS":
        mpan = cut_off(market, usual="50", actual="10", market_segment=segment)
        market.add("non_bm_stor", event_id="E1", mpan=mpan, settlement_day=DAY, period=35, mwh="0.015")
    assert market.settle().rows("dde_volumes", "ccc_id", "mwh", component="C", period=35) == [
        ("X-A-AI-W-ACT-C", "0.025000"),
        ("X-S-AI-W-ACT-C", "0.040000"),
    ]


def test_only_periods_that_overlap_both_the_window_and_the_event_count(market):
    event(market)
    cut_off(market, usual="5", actual="1", start="2025-01-15T17:59Z", end="2025-01-15T20:00Z")
    outcome = market.settle()
    assert lost(outcome) == [(36, "0.004000")]
    assert outcome.findings("window_beyond_event") == [("E1", None)]


def test_corrected_import_less_corrected_export_is_allocated(market):
    event(market)
    for ccc_id, (component, quantity, weight) in enumerate(
        [("C", "AI", "0.5"), ("L", "AI", "2"), ("C", "AE", "1"), ("L", "AE", "0")]
    ):
        kind = {"market_segment": "S", "connection_type": "W", "qualities": "A", "quantity": quantity}
        market.add("consumption_classes", ccc_id=ccc_id, component=component, scaling_weight=weight, **kind)
    market.loss_factor("1.1")
    correction(market, imports="1.1", exports="0.9")
    cut_off(market, usual="11", actual="1")
    cut_off(market, usual="3", actual="1", direction="E")
    outcome = market.settle()
    # 10 kWh × 1.05, its losses 1 × 1.2; 2 kWh of export × 0.9, its losses 0.2 × 1
    assert outcome.rows("dde_volumes", "corrected_mwh", period=35) == ["0.010500", "0.001200", "0.001800", "0.000200"]
    assert outcome.rows("dde_allocated", "bm_unit", "period", "mwh") == [("2__CALFA000", 35, "0.009700")]
    assert outcome.rows("dde_volumes", "corrected_mwh", period=36) == [None] * 4
    assert outcome.findings("missing_correction_factor") == [("E1/_C", "0.013200")]


def test_an_event_across_midnight_has_a_report_for_each_day_with_its_own_start_and_end(market):
    times, next_day = {"start": "2025-01-15T23:30Z", "end": "2025-01-16T00:30Z"}, date(2025, 1, 16)
    event(market, **times, days={DAY: REFERENCE, next_day: REFERENCE})
    market.send(cut_off(market, usual="5", actual="1", **times), "2", day=next_day)
    market.run("SF")
    market.run("R1", next_day)
    outcome = market.settle()
    assert (lost(outcome, run="SF-1"), lost(outcome, run="R1-1")) == ([(48, "0.004000")], [(1, "0.003000")])
    for run in ("SF-1", "R1-1"):
        assert set(outcome.rows("dde_volumes", "event_start", "event_end", run=run)) == {
            (ends()[46], ends(next_day)[0])
        }


@pytest.mark.parametrize("reference", [date(2024, 7, 3), date(2024, 10, 27), date(2024, 3, 31)])
def test_the_reference_period_starts_at_the_same_clock_time(market, reference):
    """01:00 is the first of two on the long day. The short day lacks it, and its third period starts at 02:00."""
    times = {"start": "2025-01-15T01:00Z", "end": "2025-01-15T01:30Z"}
    event(market, **times, days={DAY: reference})
    mpan = cut_off(market, usual=None, actual="0", **times)
    market.send_rows(mpan, [{"period_end": end, "kwh": number} for number, end in enumerate(ends(reference), 1)])
    assert lost(market.settle()) == [(3, "0.003000")]


def test_the_reference_value_is_what_its_day_would_settle_now(market):
    event(market)
    market.shape("3", day=REFERENCE)
    mpan = cut_off(market, usual=None, actual="1")
    market.run("SF")
    market.send(mpan, "6", day=REFERENCE, periods=[36])
    market.run("R1")
    outcome = market.settle()
    assert lost(outcome, run="SF-1") == [(35, "0.002000"), (36, "0.002000")]
    assert lost(outcome, run="R1-1") == [(35, "0.002000"), (36, "0.005000")]


def test_an_mpan_and_period_count_under_the_first_event_only(market):
    event(market, "E1", end="2025-01-15T17:30Z")
    event(market, "E2")
    mpan = cut_off(market, usual="5", actual="1", name="E2")
    market.add("disconnections", event_id="E1", mpan=mpan, start="2025-01-15T17:00Z", end="2025-01-15T17:30Z")
    assert market.settle().rows("dde_volumes", "event_id", "period", component="C") == [("E1", 35), ("E2", 36)]


def test_an_event_below_the_threshold_has_no_volumes(market):
    event(market, price="75.13")
    cut_off(market, usual="5", actual="1")
    outcome = market.settle()
    assert outcome.rows("dce_assessments", "outcome", "size_mwh") == [("below_threshold", "100.000")]
    assert lost(outcome) == outcome.findings("event_left_out") == []


@pytest.mark.parametrize(
    ("fault", "usual", "cause"),
    [
        ({"price": None}, "5", "pending"),
        ({"days": {DAY: None}}, "5", "No reference day"),
        ({}, None, "needs load shape S/W/AI/_C/T"),
    ],
)
def test_what_is_missing_is_a_finding_and_the_ordinary_volumes_go_out(market, fault, usual, cause):
    event(market, **fault)
    cut_off(market, usual=usual, actual="1")
    outcome = market.settle()
    assert (outcome.status, outcome.kwh(35), lost(outcome)) == ("completed", 1, [])
    assert cause in outcome.rows("findings", "message", kind="event_left_out")[0]


def test_a_listed_mpan_that_is_unknown_or_de_energised_is_a_finding(market):
    event(market)
    off = cut_off(market, usual="5", actual="1", status="D")
    market.add(
        "disconnections", event_id="E1", mpan="1299999999999", start="2025-01-15T17:00Z", end="2025-01-15T18:00Z"
    )
    outcome = market.settle()
    assert lost(outcome) == []
    assert outcome.findings("disconnected_mpan_not_counted") == [(off, None), ("1299999999999", None)]


@pytest.mark.parametrize(("notified_at", "late"), [("2025-01-22T23:59Z", []), ("2025-01-23T00:00Z", [("E1", None)])])
def test_a_list_after_five_working_days_is_late_and_is_used(market, notified_at, late):
    event(market)
    cut_off(market, usual="5", actual="1")
    market.tables["disconnections"][0]["notified_at"] = notified_at
    outcome = market.settle()
    assert outcome.findings("late_notice") == late
    assert len(lost(outcome)) == 2


def test_a_reference_day_of_another_type_is_a_finding_and_is_used(market):
    sunday = date(2025, 1, 12)
    event(market, days={DAY: sunday})
    market.send(cut_off(market, usual=None, actual="1"), "2", day=sunday)
    outcome = market.settle()
    assert outcome.findings("reference_day_type") == [("E1", None)]
    assert lost(outcome, period=35) == [(35, "0.001000")]


def test_mpans_with_no_reference_value_are_counted_in_a_finding(market):
    event(market)
    cut_off(market, usual="5", actual="1")
    cut_off(market, usual="0", actual="0")
    cut_off(market, usual=None, actual="0", since="2025-01-10")
    turned = cut_off(market, usual="5", actual="0", direction="E")
    market.change(turned, "2025-01-10", direction="I")
    outcome = market.settle()
    assert lost(outcome) == [(35, "0.004000"), (36, "0.004000")]
    (message,) = outcome.rows("findings", "message", kind="no_reference_value", subject="E1")
    assert "no value for 2 of the disconnected MPANs" in message


def test_a_reference_day_that_changes_after_rf_is_a_finding_with_the_energy_that_moved(market):
    event(market)
    mpan = cut_off(market, usual="1", actual="0")
    market.run("RF")
    market.send(mpan, "9", day=REFERENCE, periods=[1])
    market.run("DR")
    market.send(mpan, "5", day=REFERENCE, periods=[35])
    market.run("DF")
    outcome = market.settle()
    assert lost(outcome) == [(35, "0.005000"), (36, "0.001000")]
    assert outcome.findings("reference_day_changed") == [("E1", "0.004000")]
    assert outcome.rows("findings", "subject", run="DR-1", kind="reference_day_changed") == []
