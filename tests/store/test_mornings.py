"""What `mhhs settle --store` takes in, and which runs it makes."""

import json
from datetime import UTC, datetime, timedelta

import pytest

from tests.market import DAY

NEXT_DAY = DAY + timedelta(1)


def test_each_day_that_a_delivery_adds_or_changes_gets_an_sf_run(analyst):
    market = analyst.market
    mpan = market.meter("1")
    assert analyst.settle().status == 0
    market.send(mpan, "2", NEXT_DAY)
    analyst.settle()
    market.send(mpan, "3", periods=[1])
    market.send(mpan, "2", NEXT_DAY)
    analyst.settle()
    assert analyst.runs() == [
        ("2025-01-15/SF-1", "0.048000"),
        ("2025-01-16/SF-1", "0.096000"),
        ("2025-01-15/SF-2", "0.050000"),
    ]


def test_a_back_dated_change_or_a_new_factor_runs_the_days_that_it_moves(analyst):
    market = analyst.market
    mpan = market.meter("1")
    market.send(mpan, "1", NEXT_DAY)
    analyst.settle()
    market.change(mpan, NEXT_DAY, supplier="BRAV")
    analyst.settle()
    market.loss_factor("1.5")
    analyst.settle()
    assert [name for name, _ in analyst.runs()][2:] == ["2025-01-16/SF-2", "2025-01-15/SF-2"]


def test_a_day_is_run_when_it_becomes_whole(analyst):
    mpan = analyst.market.meter()
    analyst.market.send(mpan, "1", periods=range(1, 25))
    assert "2025-01-15 got no run" in analyst.settle().out
    analyst.market.send(mpan, "2", periods=range(25, 49))
    analyst.settle()
    assert analyst.runs() == [("2025-01-15/SF-1", "0.072000")]


def test_a_call_with_nothing_new_does_nothing_and_says_so(analyst):
    analyst.market.meter("1")
    analyst.settle()
    (analyst.inbox / "readings-01.csv").touch()
    (analyst.inbox / "registrations-01.csv").unlink()
    done = analyst.settle()
    assert done.status == 0 and "Nothing new" in done.out and len(analyst.runs()) == 1


def test_a_later_delivery_comes_after_an_earlier_one_whatever_its_files_are_called(analyst):
    mpan = analyst.market.meter()
    analyst.market.send(mpan, "1", sent_at=None, received_at=None)
    analyst.settle()
    analyst.market.send(mpan, "2", sent_at=None, received_at=None)
    analyst.arrive()
    (analyst.inbox / "readings-02.csv").rename(analyst.inbox / "readings-00.csv")
    analyst.settle()
    assert analyst.runs()[-1] == ("2025-01-15/SF-2", "0.096000")


def test_an_empty_calendar_leaves_only_the_runs_of_day(analyst):
    analyst.market.meter("1")
    (analyst.inbox / "calendar.csv").write_text("settlement_day,run,run_at\n")
    analyst.settle()
    analyst.market.meter("2")
    analyst.settle()
    assert analyst.runs() == []
    analyst.settle("--day", DAY)
    assert analyst.runs() == [("2025-01-15/SF-1", "0.144000")]


def test_a_calendar_entry_waits_until_it_is_due_and_fires_once(analyst, monkeypatch):
    tomorrow = datetime.now(UTC) + timedelta(1)
    for _ in range(2):
        analyst.market.meter("1")
        analyst.market.add("calendar", settlement_day=DAY, run="II", run_at="2026-06-01T00:02:30Z")
        analyst.market.add("calendar", settlement_day=DAY, run="SF", run_at=tomorrow)
        analyst.settle()
    assert analyst.runs() == [("2025-01-15/II-1", "0.048000")]
    monkeypatch.setattr("time.time_ns", lambda: int(tomorrow.timestamp() + 1) * 10**9)
    analyst.settle()
    assert "Nothing new" in analyst.settle().out
    assert analyst.runs()[1:] == [("2025-01-15/SF-1", "0.096000")]


def test_options_are_remembered_until_they_are_forgotten(analyst):
    market = analyst.market
    mpan, _ = market.meter("1"), market.meter()
    analyst.settle("--derive-load-shapes")
    market.send(mpan, "2", NEXT_DAY)
    assert "remembers --derive-load-shapes" in analyst.settle().out
    assert analyst.runs() == [("2025-01-15/SF-1", "0.096000"), ("2025-01-16/SF-1", "0.192000")]
    market.send(mpan, "2", NEXT_DAY + timedelta(1))
    assert analyst.settle("--forget-options").status == 1


def test_all_the_days_of_a_d0265_are_kept_for_later_runs(analyst):
    days = (DAY, NEXT_DAY)
    lines = ["ZHD|1|D0265001|R|LOND|G|CAPG|20241201120000|", "DIS|LOND|", "LLF|001|"]
    for day, factor in zip(days, ("1.100", "1.200"), strict=True):
        lines += [f"SDT|{day:%Y%m%d}|", *(f"SPL|{period}|{factor}|" for period in range(1, 49))]
    (analyst.inbox / "line_loss_factors.ptf").write_text("\n".join([*lines, f"ZPT|{len(lines) + 1}|0|", ""]))
    mpan = analyst.market.meter("1")
    assert analyst.settle().status == 0
    (analyst.inbox / "line_loss_factors.ptf").unlink()
    analyst.market.send(mpan, "1", NEXT_DAY)
    analyst.settle("--out", analyst.out)
    assert ",L,1,0.000200," in (analyst.out / "2025-01-16/SF-1/bm_unit_volumes.csv").read_text()


def test_unusable_input_changes_nothing_and_is_taken_once_mended(analyst):
    mpan = analyst.market.meter("1")
    analyst.settle()
    analyst.market.change(mpan, DAY, supplier="BRAV")
    analyst.market.send(mpan, "much")
    done = analyst.settle()
    assert done.status == 2 and "readings-02.csv, line 2, kwh" in done.err
    (analyst.inbox / "readings-02.csv").unlink()
    assert "Delivery 2" in analyst.settle().out
    assert [name for name, _ in analyst.runs()] == ["2025-01-15/SF-1", "2025-01-15/SF-2"]


def test_out_gains_the_runs_that_it_lacks_and_keeps_the_others(analyst):
    mpan = analyst.market.meter("1")
    analyst.settle("--out", analyst.out)
    first = (analyst.out / "2025-01-15/SF-1/manifest.json").stat().st_mtime_ns
    analyst.market.send(mpan, "-1", periods=[1])
    analyst.market.send(mpan, "2", NEXT_DAY)
    analyst.settle()
    analyst.settle("--out", analyst.out)
    assert (analyst.out / "2025-01-15/SF-1/manifest.json").stat().st_mtime_ns == first
    assert json.loads((analyst.out / "2025-01-16/SF-1/manifest.json").read_text())["status"] == "completed"
    assert (analyst.out / "rejections.csv").read_text().count("ECS1010") == 1


@pytest.mark.slow
def test_out_refuses_the_results_of_another_settlement(analyst, mhhs, market):
    market.meter("5")
    mhhs("settle", market.written(), "--out", analyst.out)
    analyst.market.meter("1")
    done = analyst.settle("--out", analyst.out)
    assert done.status == 2 and "another settlement" in done.err and not analyst.store.exists()


def test_questions_go_to_the_store_that_the_environment_names(analyst, mhhs, monkeypatch):
    mpan = analyst.market.meter("1")
    analyst.settle()
    analyst.market.send(mpan, "3", periods=[1])
    analyst.settle()
    monkeypatch.setenv("MHHS_STORE", str(analyst.store))
    assert "48.000 kWh" in mhhs("explain", "--run", "2025-01-15/SF-1", "--mpan", mpan).out
    assert "0.002000" in mhhs("diff", "2025-01-15/SF-1", "SF-2").out
    assert mhhs("audit").status == 0


def test_a_folder_of_other_files_or_of_a_later_release_is_not_used_as_a_store(analyst, mhhs, monkeypatch):
    analyst.market.meter("1")
    with monkeypatch.context() as later:
        later.setattr("mhhs.store.database.FORMAT_VERSION", 99)
        analyst.settle()
    assert "Upgrade mhhs" in analyst.settle().err
    assert "is not a store" in mhhs("settle", analyst.store, "--store", analyst.inbox).err
    assert "there is no store" in mhhs("audit", "--store", analyst.out).err
