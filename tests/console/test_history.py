"""What the report says of many days and runs."""

import random
import re
from datetime import date, timedelta
from itertools import pairwise

import polars as pl
import pytest

from mhhs.pages.history import history_view
from mhhs.pages.report import write_report
from mhhs.reporting.attention import notices
from tests.console.batches import DAY, defaults, manifest, moved, report_of

NEW_YEAR = date(2025, 1, 1)
HOME, SHOP = "1200000000002", "1200000000011"


def texts(table):
    return [[cell.text for cell in row] for row in table.rows]


def view(*batches):
    return history_view(report_of(*batches).history)


def daily(per_mille, run="SF", **changes):
    """A run of 1,000 Wh for each day from New Year, with this much defaulted."""
    name, one = manifest(run, periods=1, **changes)
    row = one.row(0, named=True)
    (totals,) = row["control_totals"]
    rows = [
        row
        | {"settlement_day": NEW_YEAR + timedelta(n)}
        | {"control_totals": [totals | {"defaulted_wh": wh, "actual_wh": 800 - wh}]}
        for n, wh in enumerate(per_mille)
    ]
    return name, pl.DataFrame(rows, one.schema)


def trends(*batches):
    return [text for _, text, section in notices(report_of(*batches)) if section == "history"]


def test_a_month_sums_the_runs_that_stand():
    whole = view(daily([100] * 32), manifest("R1", NEW_YEAR, periods=1, wh=2000, defaulted=840))
    assert texts(whole.months) == [
        ["2025-02", "1", "0.000800", "0.000200", "0.000050", "70.0%", "20.0%", "10.0%"],
        ["2025-01", "31", "0.025600", "0.006400", "0.001600", "68.0%", "20.0%", "12.0%"],  # 3,840 of 32,000 Wh
    ]
    assert texts(whole.days)[-1] == [
        "2025-01-01",
        "R1-1",
        "0.001600",
        "0.000400",
        "0.000100",
        "38.0%",
        "20.0%",
        "42.0%",
    ]


def test_a_day_whose_run_failed_is_a_gap_in_the_charts():
    failed = manifest(day=date(2025, 1, 3), status="failed")
    _, shares = view(daily([100, 25]), failed, manifest(day=date(2025, 1, 4), periods=1)).charts
    assert [series.values for series in shares.series] == [[10, 2.5, None, 10], [20, 20, None, 20]]


def test_movement_is_summed_by_the_types_of_a_run_and_the_one_before():
    eve = DAY - timedelta(1)
    whole = view(
        *(manifest("SF", day, periods=1) for day in (eve, DAY)),
        moved(130, -30, run="R1", day=eve),
        manifest("R1", eve, periods=1, wh=1100, defaulted=0, previous_run="SF-1"),
        manifest("R1", periods=1, previous_run="SF-1"),
        manifest("R2", status="failed", previous_run="R1-1"),
    )
    assert texts(whole.movement) == [  # 880 + 700 of 2,100 Wh are actual afterwards
        ["SF to R1", "2", "0.000160", "8.0%", "0.000080", "0.000020", "0.000005", "70.0%", "75.2%"]
    ]


@pytest.mark.parametrize("manifests_first", [False, True])
@pytest.mark.parametrize("waiting_rows", [0, 2, 500_000])
def test_a_meter_is_defaulted_only_by_the_runs_that_stand(manifests_first, waiting_rows, monkeypatch):
    monkeypatch.setattr("mhhs.reporting.defaulted._WAITING_ROWS", waiting_rows)
    eve = DAY - timedelta(1)
    reports = [
        *(defaults(HOME, 5, 5, 5), defaults(HOME, 7, day=eve), defaults(SHOP, 900)),
        *(defaults(HOME, 1, run="R1"), defaults(HOME, 2, run="R1"), defaults(SHOP, 40, run="R1")),
        defaults(SHOP, 3, 3, 3, 3, run="R2"),
    ]
    manifests = [manifest(day=eve), manifest(), manifest("R1"), manifest("R2", status="failed")]
    whole = view(*(manifests + reports if manifests_first else reports + manifests))
    assert texts(whole.defaulted) == [[HOME, "2", "3", "0.000010"], [SHOP, "1", "1", "0.000040"]]


def test_a_slow_rise_in_defaults_needs_attention():
    year = [3] * 31 + [3 + 87 * n // 327 for n in range(327)] + [90] * 7
    assert trends(daily(year)) == [
        "The defaulted share of energy at SF rose from 0.3% in January 2025 to 9.0% "
        "in the 7 days settled up to 2025-12-31."
    ]


def test_a_rise_in_estimates_needs_attention():
    name, runs = daily([0] * 14)
    row = runs.row(0, named=True)["control_totals"][0]
    totals = [[row | {"actual_wh": wh}] for wh in [980] * 7 + [950] * 7]
    (text,) = trends((name, runs.with_columns(pl.Series("control_totals", totals, runs.schema["control_totals"]))))
    assert "estimated share of energy at SF rose from 2.0% in January 2025 to 5.0%" in text


@pytest.mark.parametrize(
    "per_mille",
    [
        pytest.param([90] * 60, id="high and flat"),
        pytest.param(random.Random(1).choices(range(5, 60), k=426), id="noisy"),
        pytest.param([3] * 54 + [500] * 6, id="under a week"),
        pytest.param([1] * 53 + [10] * 7, id="under a point"),
        pytest.param([50] * 53 + [99] * 7, id="under twice"),
        pytest.param([3] * 31 + [90] * 31 + [3] * 7, id="over"),
        pytest.param([3] * 6 + [90] * 7, id="too little before it"),
    ],
)
def test_what_is_not_a_trend(per_mille):
    assert trends(daily(per_mille)) == []


@pytest.mark.parametrize("later", [{"run": "R1"}, {"run": "SF", "number": 2}])
def test_young_days_that_await_late_readings_are_not_a_trend(later):
    assert trends(daily([90] * 60), daily([3] * 50, **later)) == []


def test_a_rise_that_later_runs_of_the_type_have_mended_is_not_a_trend():
    rising = daily([3] * 50 + [90] * 7)
    assert trends(rising) and not trends(rising, daily([3] * 57, number=2))


@pytest.mark.slow
def test_the_page_of_fourteen_months_has_every_day_and_stays_small(tmp_path):
    steps = pairwise([None, "II", "SF", "R1", "R2", "R3", "RF"])
    report = report_of(*(daily([30] * 426, run, previous_run=before and f"{before}-1") for before, run in steps))
    write_report(report, tmp_path / "report.html")
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "2,556 runs completed" in text
    assert len(set(re.findall(r"<tr><td>(\d{4}-\d\d-\d\d)<", text))) == 426
    assert len(text) < 800_000
