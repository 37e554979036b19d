"""An installation on a real broker, with worker processes that a test can start, stop and harm."""

import glob
import os
import re
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from pathlib import Path

import polars as pl
from confluent_kafka import Message

from mhhs.formats.output import OutputFolder
from mhhs.stack import Child
from mhhs.streaming.kafka.batches import output_frame
from mhhs.streaming.kafka.cluster import Cluster
from mhhs.streaming.kafka.groups import GROUPS
from mhhs.streaming.kafka.layout import create_topics
from mhhs.streaming.kafka.reader import read_between
from mhhs.streaming.kafka.waiting import catch_up_all
from mhhs.streaming.settings import Settings, variable
from mhhs.streaming.topics.completed import REPORTS

ROOT = Path(__file__).resolve().parents[2]
IMPORT_PATH = (str(ROOT), str(ROOT / "processors"))
PATIENCE_SECONDS = 120


class Worker(Child):
    """`mhhs worker`, with traps that can be set in its commit order."""

    def __init__(self, settings: Settings, folder: Path, roles: tuple[str, ...], slice_rows: int = 0) -> None:
        self.roles = roles or ("intake", "ledger", "runs")
        self.state_dir = settings.state_dir
        self.trap = folder / "trap"
        arguments = ["worker", "--http-port=0", *(f"--role={role}" for role in roles)]
        variables = environment(settings)
        variables |= {
            "PYTHONPATH": os.pathsep.join(IMPORT_PATH),
            "TRAP_FILE": str(self.trap),
            "SLICE_ROWS": str(slice_rows),
            "POLARS_MAX_THREADS": "1",
        }
        command = [sys.executable, "-m", "tests.streaming.trapped", *arguments]
        super().__init__(folder.name, command, folder / "worker.log", variables)

    def set_trap(self, group: str, step: str, action: signal.Signals) -> None:
        """When this group's host next comes to this step, the worker sends itself the signal."""
        draft = self.trap.with_suffix(".draft")
        draft.write_text(f"{group} {step} {action.name}")
        draft.replace(self.trap)

    @contextmanager
    def holding(self, work: str) -> Iterator[Callable[[], bool]]:
        """Keeps some work beside the loop from getting past its first step. Yields whether it has come to that."""
        hold = self.trap.with_name(f"hold-{work}")
        hold.parent.mkdir(exist_ok=True)
        hold.with_suffix(".reached").unlink(missing_ok=True)
        hold.touch()
        try:
            yield hold.with_suffix(".reached").exists
        finally:
            hold.unlink()

    def stores(self) -> list[Path]:
        return sorted(Path(index).parent for index in glob.glob(f"{self.state_dir}/*/*/*/ledger-*/index.json"))

    @property
    def at_work(self) -> bool:
        """Whether it has been ready since it last started."""
        return self.running and self.says(": ready")

    @property
    def url(self) -> str:
        return re.findall(r"serving (\S+)", self.output(2**20))[0]

    def says(self, words: str) -> bool:
        return words in self.output(2**20)


class Rig:
    def __init__(self, settings: Settings, folder: Path, partitions: int = 2) -> None:
        self.settings = replace(settings, state_dir=folder / "state")
        self.folder = folder
        self.partitions = partitions
        self.cluster = Cluster(self.settings)
        self.workers: list[Worker] = []
        self.slice_rows = 0
        """If set, workers cut long work into slices of about so few rows."""
        create_topics(self.cluster, partitions)

    def add_worker(self, *roles: str, **settings: object) -> Worker:
        """Unless it is given a `state_dir`, it has a disk of its own."""
        folder = self.folder / f"worker{len(self.workers)}"
        worker = Worker(
            replace(self.settings, **{"state_dir": folder / "state"} | settings), folder, roles, self.slice_rows
        )
        self.workers.append(worker)
        worker.start()
        return worker

    def start_workers(self, count: int, **settings: object) -> None:
        for _ in range(count):
            self.add_worker(**settings)
        self.wait_until_ready()

    def mhhs(self, *arguments: object) -> str:
        """What a command prints. It must succeed."""
        done = run_mhhs(*arguments, settings=self.settings)
        assert done.returncode == 0, f"{done.stdout}{done.stderr}\n{self.logs()}"
        return done.stdout

    def refusal(self, *arguments: object) -> str:
        """The error of a command that must fail as for a user's mistake."""
        done = run_mhhs(*arguments, settings=self.settings)
        assert done.returncode == 2 and "Traceback" not in done.stderr, done.stderr
        return done.stderr

    def catch_up(self) -> None:
        catch_up_all(self.cluster)

    def records(self, name: str) -> list[Message]:
        """All that a read_committed consumer sees on a topic now."""
        places = self.cluster.places(name)
        batches = read_between(self.cluster, self.cluster.starts(places), self.cluster.stable_ends(places))
        return [record for batch in batches for record in batch]

    def published(self, name: str) -> pl.DataFrame:
        return output_frame(self.cluster, name, self.records(name))

    def written_out(self) -> Path:
        """An output folder of everything on the output topics."""
        self.catch_up()
        with OutputFolder(self.folder / "topics") as files:
            for name in (*REPORTS, "manifests", "rejections", "dce_assessments"):
                files.add(name, self.published(name))
        return self.folder / "topics"

    def wait_until_ready(self) -> None:
        def all_joined() -> bool:
            running = [worker for worker in self.workers if worker.running]
            wanted = {group: sum(group.role in worker.roles for worker in running) for group in GROUPS}
            return all(self.cluster.members(group, settled=True) == count for group, count in wanted.items())

        self.wait_until(all_joined)

    def wait_until(self, done: Callable[[], object]) -> None:
        wait_until(done, self.logs)

    def logs(self) -> str:
        return "\n".join(f"--- {worker.name}\n{worker.log.read_text()[-4000:]}" for worker in self.workers)

    def whole_logs(self) -> str:
        return "".join(worker.log.read_text() for worker in self.workers)

    def __enter__(self) -> "Rig":
        return self

    def __exit__(self, *_: object) -> None:
        for worker in self.workers:
            worker.kill()


def wait_until(done: Callable[[], object], logs: Callable[[], str] = str) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not done():
        assert time.monotonic() < deadline, f"waited in vain.\n{logs()}"
        time.sleep(0.05)


def delete_topics(cluster: Cluster, *names: str) -> None:
    for answer in cluster.admin.delete_topics([*map(cluster.topic, names)]).values():
        answer.result()
    wait_until(lambda: not cluster.refresh().keys() & set(names))


def run_mhhs(*arguments: object, settings: Settings | None = None) -> subprocess.CompletedProcess[str]:
    command = [sys.executable, "-m", "mhhs", *map(str, arguments)]
    variables = os.environ | (environment(settings) if settings else {})
    return subprocess.run(command, env=variables, capture_output=True, text=True, timeout=5 * PATIENCE_SECONDS)


def environment(settings: Settings) -> dict[str, str]:
    """The MHHS_* variables that give a command these settings."""
    values = {variable(each.name): getattr(settings, each.name) for each in fields(settings)}
    return {
        name: os.fspath(value) if isinstance(value, Path) else str(value)
        for name, value in values.items()
        if value is not None
    }
