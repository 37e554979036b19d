"""The real processors on a log kept in memory, with a seeded hand deciding who lags and who crashes."""

import random
import shutil
from collections import Counter, defaultdict
from collections.abc import Iterable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from itertools import islice, takewhile
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import mock

import msgspec
import numpy as np
import polars as pl

from mhhs import blocks
from mhhs.blocks import Block
from mhhs.formats.history import Step
from mhhs.intake import Intake
from mhhs.ledger import Ledger
from mhhs.ledger.storage.pieces import INDEX
from mhhs.protocol.ledger_topic import LEDGER_RECORDS, Routed
from mhhs.protocol.questions import AnnualConsumption
from mhhs.protocol.runs import Barrier, MpanReports, PartitionTotals, RunId
from mhhs.rules.days import instant
from mhhs.runs import MemoryState, Runs
from mhhs.runs.pieces import in_pieces
from tests.model.batches import steps
from tests.model.history import Message
from tests.model.naive.play import play
from tests.model.nasty.histories import nasty_history
from tests.model.nasty.scene import NOW
from tests.model.results import Results
from tests.model.store_host import StoreHost

LEDGER_FAULTS = ("crash", "aborted transaction", "lost disk", "restored snapshot", "lost slice")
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

ALWAYS_SMALL = {"mhhs.rules.annual.DAYS": 9, "mhhs.ledger.slices.ANNUAL_MPANS": 4, "mhhs.runs.pieces.PIECE_ROWS": 2}


@dataclass(frozen=True)
class Verdict:
    differences: list[str]
    messages: int
    faults: Counter[str]


def simulate(seed: int, in_a_store: bool = False) -> Verdict:
    """Play the seed's history through the model and through the processors, hosted as on Kafka or in a store."""
    history, draw = nasty_history(seed), random.Random(seed)
    with TemporaryDirectory(prefix="mhhs-simulation-") as folder, ExitStack() as undoing:
        for name, limit in ALWAYS_SMALL.items():
            undoing.enter_context(mock.patch(name, limit))
        for name, limit in SMALL_LIMITS.items():
            if draw.random() < 0.25:
                undoing.enter_context(mock.patch(name, limit))
        cluster = undoing.enter_context(closing((StoreHost if in_a_store else Cluster)(Path(folder), draw)))
        for step in steps(history, draw):
            cluster.take(step)
        cluster.drain()
    messages = sum(isinstance(event, Message) for event in history)
    differences = play(history, NOW).differences(cluster.results)
    return Verdict(differences + ([] if in_a_store else cluster.annual_differences()), messages, cluster.faults)


class Partition:
    """A ledger and its log. As on Kafka, outputs and the offset commit together, and the store after them."""

    def __init__(self, folder: Path, number: int, count: int) -> None:
        self.log: list[bytes] = []
        self.committed = 0
        self._folder, self._number, self._count = folder, number, count
        self._store, self._sent, self._snapshot = folder / "store", folder / "snapshots", None
        self.annual_at_barrier: dict[RunId, list[pl.DataFrame]] = {}
        self._open()

    def advance(self, records: int) -> list:
        outputs = self._apply(range(self.committed, self.committed + records))
        self.committed += records
        return outputs

    def commit_store(self, *, snapshot: bool, fails: bool = False) -> None:
        """A snapshot sends the pieces that the last one lacks, and counts only if it ends."""
        self.ledger.commit(self.committed)
        index = self.ledger.store.index
        for name in index.files() if snapshot else ():
            if not (self._sent / name).exists():
                _copy(self._store / name, self._sent / name)
                if fails:
                    return
        self._snapshot = index if snapshot else self._snapshot

    def next_slice(self, *, lost: bool) -> list:
        """Of any long work, from the store as it is now. Its progress goes to the log with its outputs."""
        for name in self.ledger.long_work[:1] if self.committed == len(self.log) else ():
            self.ledger.commit(self.committed)
            numbers, index = (self._number, self._count), self.ledger.store.index
            reading = {"scratch": True, "fetch": self._fetch, "registry": self.ledger.registry_for_a_reader()}
            with closing(Ledger(self._store, *numbers, index=index, **reading)) as saved:
                made = next(saved.slices(name))
            if not lost:
                self.log.append(blocks.encode(made.progress))
                return made.outputs
        return []

    def suffer(self, fault: str) -> None:
        if fault == "aborted transaction":
            self._apply(range(self.committed, len(self.log)))
        if fault == "lost slice":
            self.next_slice(lost=True)
        self.ledger.close()
        if fault in ("lost disk", "restored snapshot"):
            shutil.rmtree(self._store)
        if fault == "restored snapshot" and self._snapshot:  # with no days, until they are needed
            self._store.mkdir()
            (self._store / INDEX).write_bytes(msgspec.json.encode(self._snapshot))
        self._open()

    def _open(self) -> None:
        self.ledger = Ledger(self._store, self._number, self._count, durable=False, fetch=self._fetch)
        replayed = self._apply(range(self.ledger.position, self.committed), quiet=True)
        assert not replayed, "a quiet replay gave output"

    def _fetch(self, pieces: dict) -> None:
        for name in pieces:
            if not (self._store / name).exists():
                _copy(self._sent / name, self._store / name)

    def _apply(self, offsets: range, *, quiet: bool = False) -> list:
        """A block is encoded before the next record is applied, since it may share arrays with the ledger."""
        outputs = []
        for at in offsets:
            record = blocks.decode(self.log[at], *LEDGER_RECORDS)
            for each in self.ledger.apply(record, at, quiet=quiet):
                outputs.append(blocks.decode(blocks.encode(each), type(each)) if isinstance(each, Block) else each)
            if isinstance(record, Barrier) and record.run.run == "AC" and record.run not in self.annual_at_barrier:
                answers = self.ledger.answer(AnnualConsumption(record))
                self.annual_at_barrier[record.run] = [each.messages for each in answers if each.messages is not None]
        return outputs


def _copy(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(source, target)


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
        self._cursors: Counter[RunId] = Counter()
        self._annual: list[pl.DataFrame] = []

    def annual_differences(self) -> list[str]:
        """Annual runs were worked in slices while the history went on, and must be as they were at their barriers."""
        at_once = (
            run.stamped("annual_consumption", rows)
            for partition in self._partitions
            for run, frames in partition.annual_at_barrier.items()
            for rows in frames
        )
        wanted, found = (Counter(row for frame in frames for row in frame.rows()) for frames in (at_once, self._annual))
        return [f"annual consumption: {wanted - found} missing, {found - wanted} unexpected"] * (wanted != found)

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
                if self._draw.random() < 0.15:
                    self._trigger(entry.with_columns(run=pl.lit("AC"), id=pl.lit(f"annual {self._draw.random()}")))
        else:
            self._publish(self._runs.take(step.name, step.frame))
            if step.name == "parameters":
                self._append(self._intake.routed(step.name, step.frame, received_at))
        for partition in self._partitions:
            if self._draw.random() < 0.4:
                self._work(partition, self._draw.randint(0, len(partition.log) - partition.committed))
        self._finish_runs()

    def drain(self) -> None:
        for _ in range(1000):
            for partition in self._partitions:
                self._work(partition, len(partition.log) - partition.committed)
            self._finish_runs()
            if not self._runs.open_runs() and all(each.committed == len(each.log) for each in self._partitions):
                return
        raise AssertionError("a run was left open")

    def _strikes(self, fault: str) -> bool:
        struck = self._draw.random() < self._fault_rate
        self.faults[fault] += struck
        return struck

    def _append(self, routed: Iterable[Routed]) -> None:
        for number, block in routed:
            self._partitions[number].log.append(blocks.encode(block))

    def _publish(self, outputs: Iterable[blocks.Output]) -> None:
        for name, batch in outputs:
            if name == "annual_consumption":
                self._annual.append(batch)
            elif name != "manifests" or batch["run"].item() != "AC":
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
        for output in partition.advance(records) + partition.next_slice(lost=False):
            if isinstance(output, Block):
                self._partials[output.run.key].append(output)
            else:
                self._publish([output])
        if partition.ledger.wants_commit or self._draw.random() < 0.3:
            snapshot = self._draw.random() < 0.3
            partition.commit_store(snapshot=snapshot, fails=snapshot and self._strikes("broken snapshot"))

    def _finish_runs(self) -> None:
        if self._strikes("runs restarted"):
            self._runs = Runs(self._state, len(self._partitions))
        for is_annual in (False, True):
            alike = (run for run in self._runs.open_runs() if (run.run == "AC") == is_annual)
            for run in takewhile(self._answered, alike):
                if not self._published_to_the_end(run):
                    break

    def _published_to_the_end(self, run: RunId) -> bool:
        """From the cursor. A crash loses the piece in hand."""
        partials = sorted(self._partials[run.key], key=lambda each: each.partition)
        totals, reports = (
            [each for each in partials if isinstance(each, kind)] for kind in (PartitionTotals, MpanReports)
        )
        for piece in islice(in_pieces(self._runs.finish(run, totals, reports)), self._cursors[run], None):
            if not isinstance(piece, list) and self._draw.random() < 0.3 and self._strikes("crash while publishing"):
                self._runs = Runs(self._state, len(self._partitions))
                return False
            self._publish(piece if isinstance(piece, list) else [piece])
            self._cursors[run] += 1
        return True

    def _answered(self, run: RunId) -> bool:
        done = {each.partition for each in self._partials[run.key] if isinstance(each, PartitionTotals)}
        return len(done) == len(self._partitions)
