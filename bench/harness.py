"""What every measure shares: one broker, one scratch folder, timing, checking and the record of figures."""

import json
import os
import platform
import shutil
import statistics
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from functools import cached_property
from itertools import count
from pathlib import Path

import psutil

from mhhs.streaming.stack import Child, LocalKafka, LocalRedis

POLL_SECONDS = 0.05
PATIENCE_SECONDS = 3600
HOUR_MS = 3_600_000


class BenchError(Exception):
    """A measure gave wrong totals, or could not be made."""


class Bench:
    def __init__(self, work: Path, results: Path, repeats: int, workers: int, closing: ExitStack) -> None:
        self.work, self.repeats, self.workers = work, repeats, workers
        self.measure = ""
        self._results, self._closing, self._names = results, closing, count(1)
        self._figures = json.loads(results.read_text())["figures"] if results.exists() else {}
        self._started = datetime.now(UTC).isoformat(timespec="seconds")

    @cached_property
    def kafka(self) -> str:
        settings = {"transaction.max.timeout.ms": HOUR_MS}
        return self._closing.enter_context(LocalKafka(self.work / "kafka", settings=settings)).address

    @cached_property
    def redis(self) -> str:
        return self._closing.enter_context(LocalRedis(self.work / "redis")).url

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        """An empty folder, whose name is also a topic prefix that nothing else has."""
        folder = self.work / f"bench{next(self._names)}"
        folder.mkdir()
        try:
            yield folder
        finally:
            shutil.rmtree(folder)

    def require_disk(self, gigabytes: float) -> None:
        free = shutil.disk_usage(self.work).free / 1e9
        if free < gigabytes:
            raise BenchError(f"this needs {gigabytes:.0f} GB in {self.work}, which has {free:.0f} GB. Try --work.")

    def begin(self, measure: str, meters: int) -> None:
        self.measure = f"{measure}, {meters:,} MPANs"
        self._figures[self.measure] = {"machine": machine(), "workers": self.workers, "started": self._started}
        print(f"\n{self.measure}", flush=True)

    def record(self, what: str, unit: str, *samples: float) -> float:
        """Print and save a figure at once, so that a run that is cut short still has it. Returns the median."""
        median = statistics.median(samples)
        spread = f"  ({_shown(min(samples))} to {_shown(max(samples))})" if len(samples) > 1 else ""
        print(f"  {what:<58}{_shown(median):>12} {unit}{spread}", flush=True)
        self._figures[self.measure][what] = {"median": median, "unit": unit, "samples": samples}
        self._save()
        return median

    def fail(self, cause: str) -> None:
        print(f"  FAILED: {cause}", flush=True)
        self._figures[self.measure]["failed"] = cause
        self._save()

    def _save(self) -> None:
        self._results.parent.mkdir(parents=True, exist_ok=True)
        self._results.write_text(json.dumps({"version": 1, "figures": self._figures}, indent=1))


def machine() -> str:
    described = Path("/proc/cpuinfo").read_text().splitlines() if Path("/proc/cpuinfo").exists() else []
    model = next((line.split(": ")[1] for line in described if line.startswith("model name")), platform.machine())
    return f"{os.cpu_count()} cores of {model}, {psutil.virtual_memory().total / 2**30:.0f} GiB"


def check(what: str, found: object, expected: object) -> None:
    if found != expected:
        raise BenchError(f"{what}: expected {expected}, found {found}")


def seconds_until(done: Callable[[], bool], *children: Child) -> float:
    started = time.perf_counter()
    while not done():
        require_running(*children)
        if time.perf_counter() - started > PATIENCE_SECONDS:
            raise BenchError(f"still not done after {PATIENCE_SECONDS} seconds")
        time.sleep(POLL_SECONDS)
    return time.perf_counter() - started


def require_running(*children: Child) -> None:
    for child in children:
        if not child.running:
            raise BenchError(f"{child.name} stopped:\n{child.output()}")


def folder_bytes(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


class MemoryWatch:
    """The peak of some processes' resident memory together, sampled five times a second."""

    def __init__(self, *children: Child) -> None:
        self.peak_mb = 0.0
        self._children, self._stopped = children, threading.Event()
        self._thread = threading.Thread(target=self._watch, daemon=True)

    def __enter__(self) -> "MemoryWatch":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopped.set()
        self._thread.join()

    def _watch(self) -> None:
        while True:
            self.peak_mb = max(self.peak_mb, sum(map(_resident_bytes, self._children)) / 1e6)
            if self._stopped.wait(0.2):
                return


def _resident_bytes(child: Child) -> int:
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(child.pid).memory_info().rss
    return 0


def _shown(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.2f}"
