"""Things that go wrong. Each returns whether it really happened, and leaves the workers running again."""

import re
import resource
import shutil
import signal
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from random import Random

import psutil

from mhhs.protocol.questions import TakeSnapshot
from mhhs.stack import LocalKafka, LocalRedis
from mhhs.streaming.kafka.groups import GROUPS, LEDGER
from mhhs.streaming.kafka.writer import RecordBatch, Writer
from tests.streaming.rig import PATIENCE_SECONDS, Rig, Worker

SESSION_SECONDS = 3.0
"""For a rig that is to be harmed. Each worker that is killed holds up the others for this long."""

COMMIT_STEPS = [
    (group.name, step)
    for group in GROUPS
    for step in ("written", "offsets", "committed", "saved")
    if step != "saved" or group.role != "intake"
]


@dataclass
class Faults:
    rig: Rig
    draw: Random
    broker: LocalKafka | None = None
    redis: LocalRedis | None = None
    patience_s: float = PATIENCE_SECONDS
    """How long a fault waits for the moment that it needs."""

    def kill(self) -> bool:
        self._any_worker().start()
        return True

    def kill_at(self, group: str, step: str, provoke: Callable[[], object] = lambda: None) -> bool:
        sprung = self._trapped(group, step, signal.SIGKILL, provoke)
        for worker in sprung:
            worker.start()
        return bool(sprung)

    def pause(self) -> bool:
        worker = self._any_worker()
        worker.send(signal.SIGSTOP)
        return self._resumed_when_replaced([worker], LEDGER.name)

    def pause_at(self, group: str, step: str, provoke: Callable[[], object] = lambda: None) -> bool:
        sprung = self._trapped(group, step, signal.SIGSTOP, provoke)
        for worker in sprung[1:]:  # another must be there to take over
            self._comes_true(lambda worker=worker: psutil.Process(worker.pid).status() == psutil.STATUS_STOPPED)
            worker.send(signal.SIGCONT)
        return self._resumed_when_replaced(sprung[:1], group)

    def during(self, group: str, work: str, action: signal.Signals) -> bool:
        """Part of the way through a run's slices, a snapshot, or the fetching of a lost store."""
        provoke = self.snapshot if work == "snapshot" else lambda: None
        if work == "fetch":  # chosen now, as the traps may catch every worker before one is at work
            provoke = partial(self._lose_stores, self._any_worker())
        return (self.kill_at if action == signal.SIGKILL else self.pause_at)(group, work, provoke)

    def _lose_stores(self, worker: Worker) -> None:
        worker.kill()
        for store in worker.stores():
            shutil.rmtree(store)
        worker.start()

    def leave_and_join(self) -> bool:
        worker = self._any_worker()
        worker.stop()
        worker.start()
        return True

    def delete_state(self) -> bool:
        """From under a running worker, which may then be killed as well."""
        worker = self._any_worker()
        had_stores = bool(worker.stores())
        shutil.rmtree(worker.state_dir, ignore_errors=True)
        if self.draw.random() < 0.5:
            worker.start()
        return had_stores

    def cut_state_short(self) -> bool:
        worker = self._any_worker()
        worker.kill()
        stores = worker.stores()
        for store in stores:
            damaged = self.draw.choice(sorted([store / "index.json", *store.rglob("*.piece")]))
            with damaged.open("r+b") as file:
                file.truncate(self.draw.randrange(damaged.stat().st_size + 1))
        worker.start()
        return bool(stores)

    def fill_disk(self) -> bool:
        """No file may grow, as on a full disk. The worker must stop by itself, and is then given room."""
        worker = self._any_worker()
        resource.prlimit(worker.pid, resource.RLIMIT_FSIZE, (worker.log.stat().st_size + 8192, resource.RLIM_INFINITY))
        stopped = self._comes_true(lambda: not worker.running)
        worker.start()
        return stopped

    def empty_redis(self) -> bool:
        self._until_all_at_work()
        self.redis.kill()
        self.redis.start(empty=True)
        return True

    def restart_broker(self) -> bool:
        self._until_all_at_work()
        self.broker.kill()
        self.broker.start()
        return True

    def repeat_trigger(self) -> bool:
        sent = self.rig.records("calendar")[-3:]
        Writer(self.rig.cluster).send(RecordBatch("calendar", [each.key()], [each.value()]) for each in sent)
        return bool(sent)

    def snapshot(self) -> None:
        """No fault, but it trims the log that later faults recover from. Nobody waits for the answer."""
        partitions = range(self.rig.partitions)
        Writer(self.rig.cluster).send(
            RecordBatch.of_block("questions", each, "-", TakeSnapshot()) for each in partitions
        )

    def _until_all_at_work(self) -> None:
        """A worker outlasts a service's absence. But one that is only starting takes it for a wrong address."""
        self.rig.wait_until(lambda: all(worker.at_work for worker in self.rig.workers))

    def _any_worker(self) -> Worker:
        """One that is at work. Another may still be recovering from the last fault."""
        self.rig.wait_until(lambda: any(worker.at_work for worker in self.rig.workers))
        return self.draw.choice([worker for worker in self.rig.workers if worker.at_work])

    def _resumed_when_replaced(self, paused: list[Worker], group: str) -> bool:
        """Past the session, and until the other workers, if there are any, hold all the group's partitions.

        A new assignment alone proves nothing, since it may be the end of the rebalance that came before the pause.
        """
        others = [worker for worker in self.rig.workers if worker not in paused]
        topics = next(each.shared for each in GROUPS if each.name == group)
        places = {f"{name} {number}" for name, number in self.rig.cluster.places(*topics)}

        def assignments() -> list[list[str]]:
            return [re.findall(f"{group} holds (.+)", worker.log.read_text()) for worker in others]

        def have_taken_over() -> bool:
            now = assignments()
            return now != before and {place for held in now if held for place in held[-1].split(", ")} == places

        if paused:
            before = assignments()
            time.sleep(self.rig.settings.session_seconds)
            self._comes_true(lambda: not others or have_taken_over())
        for worker in paused:
            worker.send(signal.SIGCONT)
        return bool(paused)

    def _trapped(self, group: str, step: str, action: signal.Signals, provoke: Callable[[], object]) -> list[Worker]:
        """The workers that came to the step. As all are trapped, that is whichever holds the group's partitions."""
        for worker in self.rig.workers:
            worker.set_trap(group, step, action)
        provoke()
        self._comes_true(lambda: not all(worker.trap.exists() for worker in self.rig.workers))
        sprung = []
        for worker in self.rig.workers:
            try:
                worker.trap.unlink()
            except FileNotFoundError:
                sprung.append(worker)
        return sprung

    def _comes_true(self, condition: Callable[[], object]) -> bool:
        deadline = time.monotonic() + self.patience_s
        while time.monotonic() < deadline:
            if condition():
                return True
            time.sleep(0.01)
        return False
