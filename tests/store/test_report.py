"""A store's report and summary cover every delivery."""

import re
from datetime import timedelta

import pytest

from mhhs.reporting import history
from mhhs.store import Store, tallies
from mhhs.store.results import StoredResults
from tests.market import DAY

pytestmark = pytest.mark.slow

NEXT_DAY = DAY + timedelta(1)


def rows(analyst, table):
    page = (analyst.out / "report.html").read_text(encoding="utf-8")
    body = page.partition(f'id="{table}"')[2].partition("</table>")[0]
    return [re.findall(r">([^<>]+)<", row) for row in re.findall(r"<tr><td.*", body)]


@pytest.fixture
def silent(analyst):
    """Beside a meter that sends 1 kWh, one is defaulted to 0.5 kWh for two days, and then sends half of the first."""
    market = analyst.market
    sending, silent = market.meter(), market.meter()
    for day in (DAY, NEXT_DAY):
        market.shape("0.5", day)
        market.send(sending, "1", day)
        market.send(sending, "-1", day, periods=[1])
        market.run("SF", day)
        analyst.settle()
    market.send(silent, "2", periods=range(1, 25))
    market.run("R1")
    return silent


def test_a_morning_ends_with_what_arrived_what_ran_and_what_moved(analyst, silent):
    printed = analyst.settle().out
    assert "Delivery 3 brought 2 files: calendar-03.csv, readings-03.csv." in printed
    assert "24 periods of readings" in printed
    assert re.findall(r"^(\S+) +(\w\w-1) +(\S+)", printed, re.MULTILINE) == [("2025-01-15", "R1-1", "0.108000")]
    assert "SF to R1, 1 run: 60.0 kWh moved. Import up 36.0 kWh, export unchanged" in printed  # 24 × (2 + 0.5) kWh
    assert "actual from 66.7% to 88.9%" in printed
    assert "The store has 180.0 kWh imported and 0 Wh exported on 2 days" in printed
    assert "rejection" not in printed


def test_the_report_covers_the_deliveries_before_it(analyst, silent):
    analyst.settle("--out", analyst.out)
    assert [row[:3] for row in rows(analyst, "by-month")] == [["2025-01", "2", "0.180000"]]
    assert rows(analyst, "defaulted-most") == [[silent, "2", "72", "0.036000"]]
    assert [row[1] for row in rows(analyst, "rejections-1")] == ["2"]
    assert [row[:2] for row in rows(analyst, "day-2025-01-16-1")] == [["ALFA", "0.072000"]]


@pytest.mark.parametrize("fault", ["lost", "of another version"])
def test_tallies_are_made_again_from_the_results(analyst, silent, monkeypatch, fault):
    analyst.settle("--out", analyst.out)
    page = analyst.out / "report.html"
    expected = page.read_text(encoding="utf-8")
    with Store.writing(analyst.store) as store:
        if fault == "lost":
            store.blocks.drop(history.PREFIX)
        else:
            store.own.put(f"{history.PREFIX}tallies", b"unreadable to the next version")
            monkeypatch.setattr(tallies, "VERSION", history.VERSION + 1)
        store.commit(is_delivery=False)
    page.unlink()
    assert analyst.settle("--out", analyst.out).status == 0
    assert page.read_text(encoding="utf-8") == expected


def test_a_morning_reads_no_results_but_those_that_it_shows_in_detail(analyst, silent, monkeypatch):
    analyst.settle("--out", analyst.out)
    monkeypatch.setattr("mhhs.reporting.report.MOST_DETAILED_DAYS", 1)
    read, read_rows = set(), StoredResults.rows
    monkeypatch.setattr(StoredResults, "rows", lambda self, file: read.add(file.run) or read_rows(self, file))
    analyst.market.run("R1", NEXT_DAY)
    analyst.settle("--out", analyst.out)
    assert read - {None} == {"2025-01-16/SF-1", "2025-01-16/R1-1"}


def test_a_failure_needs_attention_until_a_later_delivery_mends_it(analyst):
    market, page = analyst.market, analyst.out / "report.html"
    market.meter("1")
    market.meter()
    assert analyst.settle().status == 1
    market.shape("1", NEXT_DAY)
    market.run("SF", NEXT_DAY)
    done = analyst.settle("--out", analyst.out)
    assert done.status == 0 and "Failed" not in done.out
    assert "2025-01-15/SF-1 published no volumes" in page.read_text(encoding="utf-8")
    market.shape("1")
    market.run()
    analyst.settle("--out", analyst.out)
    assert "published no volumes" not in page.read_text(encoding="utf-8")


def test_a_long_list_of_rejections_is_added_to_without_reading_the_old_ones(analyst, silent, monkeypatch):
    analyst.settle("--out", analyst.out)
    before = (analyst.out / "rejections.csv").read_text().splitlines()
    monkeypatch.setattr("mhhs.store.out.SORTED_REJECTION_FILES", 2)
    for file in (analyst.store / "results/rejections").iterdir():
        file.unlink()
    analyst.market.send(silent, "-1", periods=[2])
    analyst.market.run("R2")
    assert analyst.settle("--out", analyst.out).status == 0
    *old, new = (analyst.out / "rejections.csv").read_text().splitlines()
    assert old == before and len(before) == 3 and silent in new
