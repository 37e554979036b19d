"""The three processors in one process, with no broker: blocks go straight from one to the next."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Self

import msgspec
import numpy as np

from mhhs.analysis.source import Source
from mhhs.blocks import Output
from mhhs.formats.history import CompactStep, Step
from mhhs.intake import Intake
from mhhs.ledger import Ledger
from mhhs.protocol.ledger_topic import Routed
from mhhs.protocol.questions import Answer, Question
from mhhs.protocol.runs import Partial, RunId
from mhhs.runs import MemoryState, Runs, State, Trigger

_LARGE = ("readings", "registrations")
"""The inputs that go to the ledger alone."""


class EnginePositions(msgspec.Struct):
    """How far an engine has got."""

    offsets: list[int]
    """Of each ledger partition."""
    rows: dict[str, int] = {}
    """Of each table."""
    received_at: int = 0
    """The time of receipt that all input is given, so that order alone decides. It follows any that a stack gave."""


@dataclass(frozen=True)
class _RoutedStep(CompactStep):
    """One that has been through intake."""

    blocks: list[Routed]


class Engine:
    def __init__(
        self, ledgers: list[Ledger], state: State, positions: EnginePositions, check_clock: bool = True
    ) -> None:
        self.ledgers, self.state, self.positions = ledgers, state, positions
        self.runs = Runs(state, len(ledgers))
        self._intake = Intake(len(ledgers), check_clock)

    @classmethod
    def new(cls, work_dir: Path, partitions: int = 1, check_clock: bool = True) -> Self:
        """One that remembers nothing."""
        ledgers = [
            Ledger(work_dir / f"ledger-{n}", n, partitions, durable=False, temporary=True) for n in range(partitions)
        ]
        return cls(ledgers, MemoryState(), EnginePositions([0] * partitions), check_clock)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for ledger in self.ledgers:
            ledger.close()

    def prepared(self, step: Step) -> Step:
        """Intake keeps no state, so another thread can put a step through it while an earlier step is played."""
        return _RoutedStep(step.name, step.frame, self._routed(step)) if step.name in _LARGE else step

    def play(self, step: Step) -> Iterator[Output]:
        """Take one step of a history. Calendar entries fire at once, since the history has put them in their place."""
        name, rows = step.name, step.frame
        self.positions.rows[name] = self.positions.rows.get(name, 0) + len(rows)
        if name == "calendar":
            for trigger in Trigger.of(rows):
                yield from self.run(trigger)
            return
        if name not in _LARGE:
            yield from self.runs.take(name, rows)
        routed = step.blocks if isinstance(step, _RoutedStep) else self._routed(step)
        yield from (each for each in self.apply(routed) if isinstance(each, tuple))

    def run(self, trigger: Trigger) -> Iterator[Output]:
        run, barriers = self.open(trigger)
        answers = chain(self.apply(barriers), self._long_work(run.key))
        return self.runs.finish(run, (each for each in answers if not isinstance(each, tuple)))

    def open(self, trigger: Trigger) -> tuple[RunId, list[Routed]]:
        inputs = [(table, 0, rows) for table, rows in sorted(self.positions.rows.items()) if table != "calendar"]
        return self.runs.open(trigger, inputs)

    def apply(self, routed: Iterable[Routed], quiet: bool = False) -> Iterator[Output | Partial]:
        for number, block in routed:
            yield from self.ledgers[number].apply(block, self.positions.offsets[number], quiet)
            self.positions.offsets[number] += 1

    def ask(self, question: Question[Answer], partitions: list[int] | None = None) -> Iterator[Answer]:
        for number in range(len(self.ledgers)) if partitions is None else partitions:
            yield from self.ledgers[number].answer(question)

    def drain(self) -> Iterator[Output]:
        """Nothing is ever left over, since each step gives all its outputs."""
        return iter(())

    def source(self) -> Source:
        return Source(self.runs, self.ask)

    def _routed(self, step: Step) -> list[Routed]:
        return self._intake.routed(step.name, step.frame, np.full(len(step.frame), self.positions.received_at))

    def _long_work(self, name: str) -> Iterator[Output | Partial]:
        for ledger, offset in zip(self.ledgers, self.positions.offsets, strict=True):
            for each in ledger.slices(name) if name in ledger.long_work else ():
                ledger.apply(each.progress, offset)
                yield from each.outputs
