"""An analyst's store, from its second week to its fourteenth month."""

import os
import shutil
import statistics
import time
from datetime import date
from pathlib import Path

import polars as pl

from bench.harness import Bench, check, folder_bytes, time_command
from mhhs.generator.folder import write_morning
from mhhs.generator.meters import Meters
from mhhs.generator.portfolio import Portfolio
from mhhs.morning import settle_into
from mhhs.rules.days import HOUR, moment
from mhhs.settling import PlayOptions
from mhhs.store import Store
from tests.generator.totals import expected_totals

DAYS = int(os.environ.get("MHHS_BENCH_DAYS", "426"))
EARLY = min(10, DAYS - 1)
"""The morning of the second week that the last one is set beside."""

_AGES = {"II": 0, "SF": 1, "R1": 49, "R2": 114, "R3": 215, "RF": 415}
_CHECKED_EVERY = 50


def store(bench: Bench, meters: int) -> None:
    """426 mornings of `mhhs settle --store`, with six runs each: the last beside the tenth."""
    portfolio = Portfolio(meters, date(2024, 1, 1), DAYS)
    bench.require_disk(300 * meters * DAYS / 1e9)
    with bench.scratch() as work:
        inbox, ours, seconds = work / "inbox", work / "ours", []
        for morning in range(1, DAYS + 1):
            _arrive(portfolio, inbox, morning)
            if morning in (EARLY, DAYS):
                _linked_copy(ours, work / f"before-{morning}")
            if morning == EARLY:
                _arrive(portfolio, work / "early-inbox", morning)
            if morning < DAYS:
                started = time.process_time()
                delivery = settle_into(ours, inbox, None, PlayOptions())
                seconds.append(time.process_time() - started)
                check("the runs completed", [run.completed for run in delivery.report.runs], [True] * len(_AGES))
                for file in inbox.glob("readings/*"):  # they would fill the disk; the other files stay
                    file.unlink()
            if morning % _CHECKED_EVERY == 0 and morning < DAYS:
                _check_totals(portfolio, ours, morning - 1)
                print(f"  morning {morning}: {statistics.median(seconds[-10:]):.1f} s of CPU", flush=True)
        _compare(bench, portfolio, work)


def _arrive(portfolio: Portfolio, inbox: Path, morning: int) -> None:
    """Until the history is as old as a type of run, that run goes to a younger day, so there are always six."""
    write_morning(portfolio, inbox, morning, "parquet")
    days = portfolio.settled_days[:morning]
    due = moment(days[-1].end + 9 * HOUR)
    entries = [
        (days[-1 - age % morning].date, "DR" if run == "RF" and age >= morning else run, due)
        for run, age in _AGES.items()
    ]
    (inbox / "calendar").mkdir(exist_ok=True)
    pl.DataFrame(entries, ["settlement_day", "run", "run_at"], orient="row").write_csv(inbox / f"calendar/{due:%F}.csv")


def _compare(bench: Bench, portfolio: Portfolio, work: Path) -> None:
    """Each sample is a whole process, on a fresh copy of the store as it was the night before. They take turns."""
    mpan = Meters(portfolio, next(portfolio.batches())[:1]).mpans()[0]
    samples: dict[tuple[str, int], list[tuple[float, float]]] = {}
    for _ in range(bench.repeats):
        for morning in (EARLY, DAYS):
            shutil.rmtree(copy := work / "copy", ignore_errors=True)
            _linked_copy(work / f"before-{morning}", copy)
            os.sync()
            day = str(portfolio.settled_days[morning - 2].date)
            commands = {
                "a morning": ["settle", str(work / ("inbox" if morning == DAYS else "early-inbox"))],
                "an explanation": ["explain", "--run", f"{day}/SF", "--mpan", mpan],
                "an explanation of the second day": ["explain", "--run", "2024-01-02/SF", "--mpan", mpan],
            }
            for what, arguments in commands.items():
                cost = time_command([*arguments, "--store", str(copy)], work / "log")
                samples.setdefault((what, morning), []).append(cost)
    for what in commands:
        early, late = (
            bench.record(f"{what}, on day {n}", "s", *(s for s, _ in samples[what, n])) for n in (EARLY, DAYS)
        )
        bench.record(f"{what}: the last over the early one", "×", late / early)
    bench.record("peak memory", "MB", max(peak for costs in samples.values() for _, peak in costs))
    _check_totals(portfolio, copy, DAYS - 1)
    results, mpan_days = folder_bytes(copy / "results"), portfolio.meters * DAYS
    bench.record("state: the ledger and the database", "bytes an MPAN-day", (folder_bytes(copy) - results) / mpan_days)
    bench.record("results as Parquet", "bytes an MPAN-day", results / mpan_days)


def _check_totals(portfolio: Portfolio, path: Path, day_number: int) -> None:
    """Meters change supplier here, so only the total is known."""
    day = portfolio.settled_days[day_number - 1]
    with Store.reading(path) as opened:
        run = opened.runs().filter(settlement_day=day.date, run="SF").row(-1, named=True)
    expected = sum(expected_totals(portfolio, day).supplier_wh.values())
    check(f"the Wh of {day.date}", int((run["import_mwh"] + run["export_mwh"]) * 10**6), expected)


def _linked_copy(source: Path, target: Path) -> None:
    """Pieces and results never change, so only the database is really copied."""

    def copy(old: str, new: str) -> None:
        (os.link if old.endswith((".piece", ".parquet")) else shutil.copy2)(old, new)

    shutil.copytree(source, target, copy_function=copy)
