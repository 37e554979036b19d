import io
import re
from datetime import date, timedelta

import polars as pl
import pytest
from rich.console import Console

from mhhs.formats.catalogue import RUN_REPORTS
from mhhs.formats.run_id import RunId
from mhhs.pages.breakdowns import breakdowns
from mhhs.pages.charts import Series, chart, clock_ticks, energy_chart
from mhhs.pages.report import write_report
from mhhs.reporting.attention import notices
from mhhs.reporting.tally import Tally
from mhhs.reporting.wording import share
from mhhs.rules.days import SettlementDay
from mhhs.terminal.summary import print_summary
from tests.console.batches import (
    DAY,
    assessment,
    batch,
    finding,
    manifest,
    of_run,
    rejection,
    report_of,
    volumes,
)


def summary(report, *notes):
    console = Console(file=io.StringIO(), width=80)
    print_summary(report, notes, console)
    return console.file.getvalue()


def page(report, folder):
    write_report(report, folder / "report.html")
    return (folder / "report.html").read_text(encoding="utf-8")


def test_a_day_counts_once_by_its_last_completed_run():
    report = report_of(manifest("II", wh=5000), manifest("SF", wh=1000), manifest("R1", wh=9000, status="failed"))
    wh = report.history.energy
    assert (wh.imported, wh.export, wh.actual, wh.estimated, wh.defaulted) == (40_000, 10_000, 35_000, 10_000, 5_000)
    assert [run.id.name for run in report.failed] == ["R1-1"]


def test_annual_consumption_does_not_displace_a_days_volumes():
    assert report_of(manifest("SF"), manifest("AC", periods=0)).history.energy.total == 50_000


def by_supplier(*batches):
    report = report_of(*batches, manifest())
    (run,) = report.detailed
    return breakdowns(report.in_full(run), report.volumes[run.id])[0]


@pytest.mark.parametrize("waiting_messages", [0, 2, 2_000])
def test_a_suppliers_import_export_and_losses_are_kept_apart(waiting_messages, monkeypatch):
    monkeypatch.setattr("mhhs.reporting.tally._WAITING_MESSAGES", waiting_messages)
    breakdown = by_supplier(
        volumes("ALFA", 100, 200),
        volumes("ALFA", 40, quantity="AE"),
        volumes("ALFA", 7, -9, component="L"),
        volumes("ALFA", 1),
    )
    assert [cell.text for cell in breakdown.table.rows[0]] == ["ALFA", "0.000301", "0.000040", "-0.000002"]


def test_the_largest_suppliers_are_charted_by_period_and_the_rest_as_one():
    chart = by_supplier(*(volumes(f"S{kwh}", kwh * 1000, 2000) for kwh in (1, 5, 3, 4, 2))).chart
    assert [(series.name, series.values[:3]) for series in chart.series] == [
        *(("S5", [5, 2, 0]), ("S4", [4, 2, 0]), ("S3", [3, 2, 0])),
        ("2 others", [3, 4, 0]),
    ]
    assert (chart.unit, len(chart.series[0].values)) == ("kWh", 50)


def test_only_the_run_that_stands_keeps_its_detail():
    report = report_of(
        volumes("A", 1, run="II"), manifest("II"), volumes("A", 2), manifest(), volumes("A", 3, run="R1")
    )
    assert [key.name for key in report.volumes] == ["SF-1", "R1-1"]


def test_movements_up_and_down_do_not_cancel():
    changes = of_run() | {"periods": [{"change_wh": 30}, {"change_wh": -30}]}
    report = report_of(batch("volume_changes", changes | {"component": "C"}, changes | {"component": "L"}))
    assert report.history.moved_wh == {RunId(DAY, "SF", 1): 60}


def test_a_tally_is_exact_however_often_it_folds():
    tally = Tally(["key"], ["wh", "unknown"], ["example"])
    for turn in range(450):
        tally.add(pl.DataFrame({"key": turn % 2, "wh": turn, "example": turn}).with_columns(unknown=pl.lit(None, int)))
    assert tally.rows() == [
        {"key": 0, "wh": 224 * 225, "unknown": None, "example": 0},
        {"key": 1, "wh": 225 * 225, "unknown": None, "example": 1},
    ]


def test_attention_starts_with_failures_and_leaves_out_superseded_findings():
    report = report_of(
        finding("mended_since", run="II"),
        manifest("II"),
        finding("missing_loss_factor"),
        finding("illustrative_classes"),
        manifest("SF", illustrative_classes=True),
        finding("missing_load_shape", "No shape for S/W/AI.", run="R1", fails_run=True),
        manifest("R1", status="failed"),
        rejection("SDS1", "ECS1001", "ECS1001", "ECS1012"),
        assessment(outcome="pending", reason="No price."),
    )
    assert [(level, text) for level, text, _ in notices(report, ["2 values rounded.", "Warning: x.csv is odd."])] == [
        ("Failed", "2025-10-26/R1-1 published no volumes. No shape for S/W/AI."),
        ("Check", "1 finding in the latest runs: missing loss factor (1)."),
        ("Check", "3 rejections: ECS1001 (2), ECS1012 (1)."),
        ("Check", "Event DCE1 is pending. No price."),
        ("Check", "x.csv is odd."),
        (
            "Note",
            "The classes and their correction weights are illustrative, not Elexon's. Supply consumption_classes.",
        ),
        ("Note", "2 values rounded."),
    ]


def test_the_summary_gives_each_run_and_the_shares():
    printed = summary(report_of(manifest()))
    assert re.search(r"2025-10-26 +SF-1 +0\.040000 +0\.010000 +70\.0% +20\.0% +10\.0%", printed)
    assert "1 of 1 run completed" in printed


def test_the_summary_prints_markup_and_escape_codes_as_text():
    assert "Note: [/red] :zap: \\x1b[2J\n" in summary(report_of(), "[/red] :zap: \x1b[2J")


@pytest.mark.parametrize(
    ("part", "shown"), [(0, "0.0%"), (1, "<0.1%"), (500_000, "50.0%"), (999_999, ">99.9%"), (1_000_000, "100.0%")]
)
def test_a_share_never_rounds_to_all_or_nothing(part, shown):
    assert share(part, 1_000_000) == shown


@pytest.mark.parametrize(
    ("day", "minutes", "four_o_clock", "midnight"),
    [(date(2025, 1, 15), 30, 8, 48), (DAY, 30, 10, 50), (date(2026, 3, 29), 30, 6, 46), (DAY, 15, 20, 100)],
)
def test_the_time_axis_follows_the_clock_change(day, minutes, four_o_clock, midnight):
    ticks = clock_ticks(SettlementDay(day, minutes))
    assert (ticks[0], ticks[four_o_clock], ticks[midnight]) == ("00:00", "04:00", "24:00")


def test_the_repeated_hour_is_told_apart(tmp_path):
    text = page(report_of(manifest()), tmp_path)
    assert "50 periods, as the clocks go back" in text
    assert re.findall(r"01:30 \w+", text) == ["01:30 BST", "01:30 GMT"]


def test_areas_are_stacked():
    svg = chart("", "", {0: ""}, Series("", "solid", [1]), Series("", "hatched", [3])).svg
    heights = {
        look: float(base) - float(top) for look, base, top in re.findall(r'class="(\w+)" d="M0 ([\d.]+)V([\d.]+)', svg)
    }
    assert heights["hatched"] == pytest.approx(4 * heights["solid"], rel=0.01)


@pytest.mark.parametrize("wh", [[0, 0], [None], [1], [-1, -1], [-3, 10**6], [7 * 10**17, 1]])
def test_any_energies_can_be_charted(wh):
    assert 'class="solid" d="M0 ' in energy_chart("", {0: ""}, Series("", "solid", wh)).svg


def test_a_report_of_nothing_says_so(tmp_path):
    empty = [batch(name) for name in (*RUN_REPORTS, "manifests", "rejections", "dce_assessments", "dead_letters")]
    assert "No run was made" in page(report_of(*empty), tmp_path)


def test_the_page_stays_small_with_many_days_and_senders(tmp_path):
    days = [manifest(day=date(2025, 4, 1) + timedelta(days=n), periods=48) for n in range(100)]
    senders = [{"sender": f"S{n}", "periods": [{"code": "ECS1001", "message": "No."}]} for n in range(5000)]
    text = page(report_of(*days, batch("rejections", *senders)), tmp_path)
    assert "5,000 rejections" in text
    assert "the last 14 days of 100" in text
    assert len(text) < 700_000
