"""The real processors on a log kept in memory, with a seeded hand deciding who lags and who crashes."""

import random
import shutil
from collections import Counter, defaultdict
from collections.abc import Iterable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import mock

import numpy as np
import polars as pl

from mhhs import blocks
from mhhs.blocks import Block
from mhhs.formats.history import Step
from mhhs.intake import Intake
from mhhs.ledger import Ledger
from mhhs.ledger.storage import archives
from mhhs.protocol.ledger_topic import LEDGER_RECORDS, Routed
from mhhs.protocol.runs import PartitionTotals, RunId
from mhhs.rules.days import instant
from mhhs.runs import MemoryState, Runs
from tests.model.batches import steps
from tests.model.history import Message
from tests.model.naive.play import play
from tests.model.nasty.histories import nasty_history
from tests.model.nasty.scene import NOW
from tests.model.results import Results
from tests.model.store_host import StoreHost

LEDGER_FAULTS = ("crash", "aborted transaction", "lost disk", "restored snapshot")
SMALL_LIMITS = {
    "mhhs.intake.processor.BLOCK_ROWS": 3,
    "mhhs.ledger.register_scan.CHUNK_MPANS": 3,
    "mhhs.ledger.storage.arrays.PAGE_BYTES": 64,
    "mhhs.ledger.disconnections.CHUNK_MPANS": 3,
    "mhhs.ledger.days.ALWAYS_IN_MEMORY": 1,
    "mhhs.ledger.storage.pages.MOST_OPEN_SECTIONS": 1,
    "mhhs.ledger.storage.section.MOST_SMALL_PIECES": 1,
    "mhhs.ledger.days.MEMORY_BYTES": 0,
}
"""Lowered now and then, so that a few MPANs cross the boundaries that otherwise take millions."""


@dataclass(frozen=True)
class Verdict:
    differences: list[str]
    messages: int
    faults: Counter[str]


def simulate(seed: int, in_a_store: bool = False) -> Verdict:
    """Play the seed's history through the model and through the processors, hosted as on Kafka or in a store."""
    history, draw = nasty_history(seed), random.Random(seed)
    with TemporaryDirectory(prefix="mhhs-simulation-") as folder, ExitStack() as undoing:
        for name, limit in SMALL_LIMITS.items():
            if draw.random() < 0.25:
                undoing.enter_context(mock.patch(name, limit))
        cluster = undoing.enter_context(closing((StoreHost if in_a_store else Cluster)(Path(folder), draw)))
        for step in steps(history, draw):
            cluster.take(step)
        cluster.drain()
    messages = sum(isinstance(event, Message) for event in history)
    return Verdict(play(history, NOW).differences(cluster.results), messages, cluster.faults)


class Partition:
    """A ledger and its log. As on Kafka, outputs and the offset commit together, and the store after them."""

    def __init__(self, folder: Path, number: int, count: int) -> None:
        self.log: list[bytes] = []
        self.committed = 0
        self._folder, self._number, self._count = folder, number, count
        self._store, self._snapshot = folder / "store", folder / "snapshot"
        self._open()

    def advance(self, records: int) -> list:
        outputs = self._apply(range(self.committed, self.committed + records))
        self.committed += records
        return outputs

    def commit_store(self, *, snapshot: bool) -> None:
        self.ledger.commit(self.committed)
        if snapshot:
            self._snapshot.unlink(missing_ok=True)
            self.ledger.snapshot(self._snapshot)

    def suffer(self, fault: str) -> None:
        if fault == "aborted transaction":
            self._apply(range(self.committed, len(self.log)))
        self.ledger.close()
        if fault in ("lost disk", "restored snapshot"):
            shutil.rmtree(self._store)
        if fault == "restored snapshot" and self._snapshot.exists():
            archives.unpack(self._snapshot, self._store, durable=False)
        self._open()

    def _open(self) -> None:
        self.ledger = Ledger(self._store, self._number, self._count, durable=False)
        replayed = self._apply(range(self.ledger.position, self.committed), quiet=True)
        assert not replayed, "a quiet replay gave output"

    def _apply(self, offsets: range, *, quiet: bool = False) -> list:
        """A block is encoded before the next record is applied, since it may share arrays with the ledger."""
        outputs = (
            each
            for at in offsets
            for each in self.ledger.apply(blocks.decode(self.log[at], *LEDGER_RECORDS), at, quiet=quiet)
        )
        return [blocks.decode(blocks.encode(each), type(each)) if isinstance(each, Block) else each for each in outputs]


class Cluster:
    def __init__(self, folder: Path, draw: random.Random) -> None:
        self.results = Results()
        self.faults: Counter[str] = Counter()
        self._draw, self._fault_rate = draw, draw.choice((0.05, 0.15, 0.3))
        count = draw.choices((1, 2, 3, 5), (10, 6, 3, 1))[0]
        self._partitions = [Partition(folder / str(number), number, count) for number in range(count)]
        self._intake, self._state = Intake(count), MemoryState()
        self._runs = Runs(self._state, count)
        self._partials: dict[str, list[Block]] = defaultdict(list)

    def close(self) -> None:
        for partition in self._partitions:
            partition.ledger.close()

    def take(self, step: Step) -> None:
        received_at = np.zeros(len(step.frame), dtype=np.int64)
        if step.name == "readings":
            self._append(self._intake.readings(step.frame, received_at, now=instant(NOW)))
        elif step.name == "registrations":
            self._append(self._intake.registrations(step.frame, received_at))
        elif step.name == "calendar":
            for entry in step.frame.iter_slices(1):
                self._trigger(entry)
        else:
            self._publish(self._runs.take(step.name, step.frame))
            if step.name == "parameters":
                self._append(self._intake.routed(step.name, step.frame, received_at))
        for partition in self._partitions:
            if self._draw.random() < 0.4:
                self._work(partition, self._draw.randint(0, len(partition.log) - partition.committed))
        self._finish_runs()

    def drain(self) -> None:
        for partition in self._partitions:
            self._work(partition, len(partition.log) - partition.committed)
        self._finish_runs()
        assert not self._runs.open_runs(), "a run was left open"

    def _strikes(self, fault: str) -> bool:
        struck = self._draw.random() < self._fault_rate
        self.faults[fault] += struck
        return struck

    def _append(self, routed: Iterable[Routed]) -> None:
        for number, block in routed:
            self._partitions[number].log.append(blocks.encode(block))

    def _publish(self, outputs: Iterable[blocks.Output]) -> None:
        for name, batch in outputs:
            self.results.add_batch(name, batch)

    def _trigger(self, entry: pl.DataFrame) -> None:
        for _ in range(1 + self._strikes("repeated trigger")):
            self._publish(self._runs.take("calendar", entry))
            for trigger in self._runs.due(instant(NOW)):
                _, barriers = self._runs.open(trigger, [])
                self._append(barriers * (1 + self._strikes("repeated barrier")))

    def _work(self, partition: Partition, records: int) -> None:
        fault = self._draw.choice(LEDGER_FAULTS)
        if partition.log and self._strikes(fault):
            partition.suffer(fault)
        for output in partition.advance(records):
            if isinstance(output, Block):
                self._partials[output.run.key].append(output)
            else:
                self._publish([output])
        if partition.ledger.wants_commit or self._draw.random() < 0.3:
            partition.commit_store(snapshot=self._draw.random() < 0.3)

    def _finish_runs(self) -> None:
        if self._strikes("runs restarted"):
            self._runs = Runs(self._state, len(self._partitions))
        for run in takewhile(self._answered, self._runs.open_runs()):
            if self._strikes("publication abandoned"):
                next(iter(self._runs.finish(run, self._partials[run.key])))
                self._runs = Runs(self._state, len(self._partitions))
            self._publish(self._runs.finish(run, self._partials[run.key]))

    def _answered(self, run: RunId) -> bool:
        done = {each.partition for each in self._partials[run.key] if isinstance(each, PartitionTotals)}
        return len(done) == len(self._partitions)
