"""The three processors in one process, with no broker: blocks go straight from one to the next."""

from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Self

import numpy as np

from mhhs.analysis.source import Source
from mhhs.blocks import Output
from mhhs.formats.history import Step
from mhhs.intake import Intake
from mhhs.ledger import Ledger
from mhhs.protocol.ledger_topic import Routed
from mhhs.protocol.questions import Answer, Question
from mhhs.protocol.runs import Partial
from mhhs.runs import MemoryState, Runs, Trigger


class Engine:
    def __init__(self, work_dir: Path, partitions: int = 1, check_clock: bool = True) -> None:
        self.state = MemoryState()
        self.runs = Runs(self.state, partitions)
        self._intake = Intake(partitions, check_clock)
        self.ledgers = [Ledger(work_dir / f"ledger-{n}", n, partitions, durable=False) for n in range(partitions)]
        self._offsets = [0] * partitions
        self._rows = Counter[str]()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for ledger in self.ledgers:
            ledger.close()

    def play(self, step: Step) -> Iterator[Output]:
        """Take one step of a history. Calendar entries fire at once, since the history has put them in their place."""
        name, rows = step.name, step.frame
        self._rows[name] += len(rows)
        if name == "calendar":
            for trigger in Trigger.of(rows):
                yield from self._run(trigger)
            return
        if name not in ("readings", "registrations"):
            yield from self.runs.take(name, rows)
        in_order = np.zeros(len(rows), np.int64)  # equal times of receipt, so that order alone decides
        yield from (each for each in self.apply(self._intake.routed(name, rows, in_order)) if isinstance(each, tuple))

    def apply(self, routed: Iterable[Routed]) -> Iterator[Output | Partial]:
        for number, block in routed:
            yield from self.ledgers[number].apply(block, self._offsets[number])
            self._offsets[number] += 1

    def ask(self, question: Question[Answer], partitions: list[int] | None = None) -> Iterator[Answer]:
        for number in range(len(self.ledgers)) if partitions is None else partitions:
            yield from self.ledgers[number].answer(question)

    def drain(self) -> Iterator[Output]:
        """Nothing is ever left over, since each step gives all its outputs."""
        return iter(())

    def source(self) -> Source:
        return Source(self.runs, self.ask)

    def _run(self, trigger: Trigger) -> Iterator[Output]:
        inputs = [(table, 0, rows) for table, rows in sorted(self._rows.items()) if table != "calendar"]
        run, barriers = self.runs.open(trigger, inputs)
        return self.runs.finish(run, (each for each in self.apply(barriers) if not isinstance(each, tuple)))
