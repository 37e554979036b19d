"""What every measure shares: one broker, one scratch folder, timing, checking and the record of figures."""

import json
import os
import platform
import shutil
import statistics
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from itertools import count
from pathlib import Path

import psutil

from mhhs.stack import Child, LocalKafka, LocalRedis

LONGEST_POLL_SECONDS = 0.25
"""Asking costs CPU too, so a wait is polled less often as it goes on, and is seen to end about 1% late."""
PATIENCE_SECONDS = 3600
STAGING_MS = 3 * 3_600_000
"""How long a backlog may wait in its open transaction."""


class BenchError(Exception):
    """A measure gave wrong totals, or could not be made."""


@dataclass(frozen=True)
class Cost:
    """What some work took: on the clock, and in CPU time of the contender's own processes."""

    seconds: float
    cpu_seconds: float

    def each(self, messages: int) -> "Cost":
        return Cost(self.seconds / messages, self.cpu_seconds / messages)


class Stopwatch:
    def __init__(self, *children: Child) -> None:
        self._processes = [psutil.Process(child.pid) for child in children] or [psutil.Process()]
        self._cpu_before, self._started = self._cpu_seconds(), time.perf_counter()

    def read(self) -> Cost:
        return Cost(time.perf_counter() - self._started, self._cpu_seconds() - self._cpu_before)

    def _cpu_seconds(self) -> float:
        return sum(times.user + times.system for times in map(psutil.Process.cpu_times, self._processes))


class Bench:
    def __init__(self, work: Path, results: Path, repeats: int, workers: int, pause: bool, closing: ExitStack) -> None:
        self.work, self.repeats, self.workers, self._pause = work, repeats, workers, pause
        self.measure = ""
        self._results, self._closing, self._names = results, closing, count(1)
        self._figures = json.loads(results.read_text())["figures"] if results.exists() else {}

    @cached_property
    def kafka(self) -> str:
        settings = {"transaction.max.timeout.ms": STAGING_MS}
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

    def topic_bytes(self, name: str) -> int:
        return sum(log.stat().st_size for log in (self.work / "kafka" / "data").glob(f"{name}-[0-9]*/*.log"))

    def input_is_ready(self) -> None:
        if self._pause:
            input("  the input is written; press Enter to start the clock\n")

    def begin(self, measure: str, meters: int) -> None:
        self.measure = f"{measure}, {meters:,} MPANs"
        started = datetime.now(UTC).isoformat(timespec="seconds")
        self._figures[self.measure] = {"machine": machine(), "workers": self.workers, "started": started}
        print(f"\n{self.measure}", flush=True)

    def record(self, what: str, unit: str, *samples: float) -> float:
        """Print and save a figure at once, so that a run that is cut short still has it. Returns the median."""
        median = statistics.median(samples)
        spread = f"  ({_shown(min(samples))} to {_shown(max(samples))})" if len(samples) > 1 else ""
        print(f"  {what:<64}{_shown(median):>12} {unit}{spread}", flush=True)
        self._figures[self.measure][what] = {"median": median, "unit": unit, "samples": samples}
        self._save()
        return median

    def record_rate(self, who: str, message_costs: Sequence[Cost]) -> float:
        self.record(f"{who}: CPU time", "µs a message", *(1e6 * cost.cpu_seconds for cost in message_costs))
        return self.record(who, "messages/s", *(1 / cost.seconds for cost in message_costs))

    def record_time(self, what: str, *costs: Cost) -> float:
        self.record(f"{what}: CPU time", "s", *(cost.cpu_seconds for cost in costs))
        return self.record(what, "s", *(cost.seconds for cost in costs))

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


def wait_until(done: Callable[[], bool], *children: Child) -> None:
    started = time.perf_counter()
    while not done():
        require_running(*children)
        if (waited := time.perf_counter() - started) > PATIENCE_SECONDS:
            raise BenchError(f"still not done after {PATIENCE_SECONDS} seconds")
        time.sleep(min(0.01 + waited / 100, LONGEST_POLL_SECONDS))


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


def time_command(arguments: list[str], log: Path, status: int = 0) -> tuple[float, float]:
    """The seconds and peak megabytes of one `mhhs` command, as a whole process."""
    child = Child(f"mhhs {arguments[0]}", [sys.executable, "-m", "mhhs", *arguments], log)
    started = time.perf_counter()
    child.start()
    with MemoryWatch(child) as memory:
        child.finish(PATIENCE_SECONDS)
        seconds = time.perf_counter() - started
    if child.exit_status != status:
        raise BenchError(f"{child.name} ended with status {child.exit_status}:\n{child.output()}")
    return seconds, memory.peak_mb


def _resident_bytes(child: Child) -> int:
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(child.pid)
        return sum(each.memory_info().rss for each in (process, *process.children()))
    return 0


def _shown(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.2f}"
