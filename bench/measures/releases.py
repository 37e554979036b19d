"""This checkout beside release 0.1, which is taken from the repository's history."""

import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import time
from contextlib import ExitStack
from pathlib import Path

import polars as pl

from bench.harness import Bench, check
from mhhs.generator.folder import write_folder
from mhhs.generator.portfolio import Portfolio

RELEASE = "c5118c3"
RUNS = ("II", "SF", "R1", "R2", "R3", "RF")
SMALL_RUN_DAYS, ANNUAL_DAYS = 40, 30

_CHECKOUT = Path(__file__).parents[2]


def small_runs(bench: Bench, meters: int) -> None:
    """`mhhs settle` of 240 small runs, beside release 0.1."""
    runs = SMALL_RUN_DAYS * len(RUNS)
    with bench.scratch() as folder:
        write_folder(Portfolio(meters, days=SMALL_RUN_DAYS, runs=RUNS), folder / "in")
        sources, seconds, digests = _sources(folder), {}, {}
        for _ in range(bench.repeats):
            for name, source in sources.items():
                shutil.rmtree(out := folder / f"out of {name}", ignore_errors=True)
                started = time.perf_counter()
                command = [sys.executable, "-m", "mhhs", "settle", folder / "in", "--out", out]
                subprocess.run(command, env=_variables(source), capture_output=True, check=True)
                seconds.setdefault(name, []).append((time.perf_counter() - started) / runs)
                digests[name] = [json.loads(it.read_text())["digest"] for it in sorted(out.glob("*/*/manifest.json"))]
    check("the runs made", len(digests["now"]), runs)
    check("the digests", *digests.values())
    now, then = (bench.record(name, "s a run", *samples) for name, samples in seconds.items())
    bench.record("release 0.1's time over ours", "×", then / now)


def annual(bench: Bench, meters: int) -> None:
    """Annual consumption over 30 days of readings, in one process, beside release 0.1."""
    portfolio, micros, totals = Portfolio(meters, days=ANNUAL_DAYS, runs=()), {}, {}
    with bench.scratch() as folder, ExitStack() as running:
        write_folder(portfolio, folder / "in", "parquet")
        entries = {"settlement_day": portfolio.last_day.date, "run": "AC", "run_at": "2026-01-01T00:00:00Z"}
        pl.DataFrame(entries | {"id": list(map(str, range(bench.repeats)))}).write_csv(folder / "in" / "calendar.csv")
        command, pipe = [sys.executable, _CHECKOUT / "bench" / "annual_runs.py", folder / "in"], subprocess.PIPE
        releases = {
            name: running.enter_context(subprocess.Popen(command, 0, env=_variables(source), stdin=pipe, stdout=pipe))
            for name, source in _sources(folder).items()
        }
        for process in releases.values():
            process.stdout.readline()
        for name, process in [*releases.items()] * bench.repeats:
            process.stdin.write(b"\n")
            seconds, wh = json.loads(process.stdout.readline())
            micros.setdefault(name, []).append(1e6 * seconds / meters / ANNUAL_DAYS)
            totals.setdefault(name, []).append(wh)
    check("the watt-hours", *totals.values())
    now, then = (bench.record(name, "µs of CPU an MPAN-day", *samples) for name, samples in micros.items())
    bench.record("release 0.1's time over ours", "×", then / now)


def _sources(folder: Path) -> dict[str, Path]:
    archive = subprocess.run(["git", "archive", RELEASE], cwd=_CHECKOUT, stdout=subprocess.PIPE, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder / "release")
    return {"now": _CHECKOUT, "release 0.1": folder / "release"}


def _variables(source: Path) -> dict[str, str]:
    return os.environ | {"PYTHONPATH": str(source / "processors")}
