"""An installation on a real broker, with worker processes that a test can start, stop and harm."""

import os
import signal
import sys
import time
from collections.abc import Callable
from dataclasses import fields, replace
from pathlib import Path

from mhhs.streaming.cluster import Cluster
from mhhs.streaming.groups import GROUPS
from mhhs.streaming.layout import create_topics
from mhhs.streaming.settings import Settings, variable
from mhhs.streaming.stack import Child

ROOT = Path(__file__).resolve().parents[2]
IMPORT_PATH = (str(ROOT), str(ROOT / "processors"))
SESSION_SECONDS = 2.0
PATIENCE_SECONDS = 120


class Worker(Child):
    """`mhhs worker`, with traps that can be set in its commit order."""

    def __init__(self, settings: Settings, folder: Path, roles: tuple[str, ...]) -> None:
        self.roles = roles or ("intake", "ledger", "runs")
        self.state_dir = folder / "state"
        self.trap = folder / "trap"
        arguments = ["worker", "--http-port=0", *(f"--role={role}" for role in roles)]
        variables = environment(replace(settings, state_dir=self.state_dir))
        variables |= {
            "PYTHONPATH": os.pathsep.join(IMPORT_PATH),
            "TRAP_FILE": str(self.trap),
            "POLARS_MAX_THREADS": "1",
        }
        command = [sys.executable, "-m", "tests.streaming.trapped", *arguments]
        super().__init__(folder.name, command, folder / "worker.log", variables)

    def set_trap(self, group: str, step: str, action: signal.Signals) -> None:
        """When this group's host next comes to this step, the worker sends itself the signal."""
        draft = self.trap.with_suffix(".draft")
        draft.write_text(f"{group} {step} {action.name}")
        draft.replace(self.trap)

    def stores(self) -> list[Path]:
        return sorted(self.state_dir.rglob("ledger-*.sqlite"))

    @property
    def at_work(self) -> bool:
        """Whether it has been ready since it last started."""
        return self.running and self.says(": ready")

    def says(self, words: str) -> bool:
        return words in self.output(2**20)


class Rig:
    def __init__(self, settings: Settings, folder: Path, partitions: int = 2) -> None:
        self.settings = replace(settings, session_seconds=SESSION_SECONDS)
        self.folder = folder
        self.partitions = partitions
        self.cluster = Cluster(self.settings)
        self.workers: list[Worker] = []
        create_topics(self.cluster, partitions)

    def add_worker(self, *roles: str, **settings: object) -> Worker:
        worker = Worker(replace(self.settings, **settings), self.folder / f"worker{len(self.workers)}", roles)
        self.workers.append(worker)
        worker.start()
        return worker

    def wait_until_ready(self) -> None:
        def all_seated() -> bool:
            running = [worker for worker in self.workers if worker.running]
            wanted = {group: sum(group.role in worker.roles for worker in running) for group in GROUPS}
            return all(self.cluster.members(group, settled=True) == count for group, count in wanted.items())

        self.wait_until(all_seated)

    def wait_until(self, done: Callable[[], object]) -> None:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not done():
            assert time.monotonic() < deadline, f"waited in vain.\n{self.logs()}"
            time.sleep(0.05)

    def logs(self) -> str:
        return "\n".join(f"--- {worker.name}\n{worker.log.read_text()[-4000:]}" for worker in self.workers)

    def __enter__(self) -> "Rig":
        return self

    def __exit__(self, *_: object) -> None:
        for worker in self.workers:
            worker.kill()


def environment(settings: Settings) -> dict[str, str]:
    """The MHHS_* variables that give a command these settings."""
    values = {variable(each.name): getattr(settings, each.name) for each in fields(settings)}
    return {
        name: os.fspath(value) if isinstance(value, Path) else str(value)
        for name, value in values.items()
        if value is not None
    }
