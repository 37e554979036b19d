"""Shares a folder's runs among helper processes, since a small run holds Python's lock nearly throughout.

This process opens each run and records its cut. A helper reads the ledger as it stood then, answers the barrier,
publishes the run and writes its files. Meanwhile this process goes on with the history.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import msgspec

from mhhs import blocks
from mhhs.analysis.source import Source
from mhhs.blocks import Output
from mhhs.formats.history import Step
from mhhs.formats.output.run_files import Destination
from mhhs.ledger import Ledger
from mhhs.ledger.storage.pieces import PieceIndex
from mhhs.local import Engine
from mhhs.processes import Helpers, Team
from mhhs.protocol.runs import Barrier
from mhhs.rules.codes import ANNUAL_CONSUMPTION
from mhhs.runs import MemoryState, Runs, Trigger

_ENOUGH_FOR_A_TASK, _MOST_IN_A_TASK = 6, 8
"""Runs of one day stay together where they can. Each is compared with the one before, and so must wait for it."""


@dataclass(frozen=True)
class _Task:
    """Runs with no input between them."""

    ledger: Path
    index: bytes
    barriers: dict[int, bytes]
    """By their offsets."""
    state: dict[str, bytes]
    destination: Destination
    wanted: tuple[str, ...] | None


@dataclass(frozen=True)
class _Done:
    outputs: list[Output]
    changes: dict[str, bytes | None]
    """To the state. None deletes."""


class _UnderWay(NamedTuple):
    days: set[date]
    ledger_index: PieceIndex


class HelpedEngine:
    """Gives the outputs of an engine that has one partition. Runs come in their order, but may be some steps late."""

    def __init__(self, engine: Engine, destination: Destination, team: Team, wanted: tuple[str, ...] | None) -> None:
        """Of a run's outputs, only those that are `wanted` come back, or with None all."""
        self._wanted = wanted
        self._engine, self._destination, (self._ledger,) = engine, destination, engine.ledgers
        self._helpers = Helpers(_finish, team)
        self._opened: dict[int, Barrier] = {}
        self._under_way = deque[_UnderWay]()
        self._has_new_input = True

    def prepared(self, step: Step) -> Step:
        return self._engine.prepared(step)

    def play(self, step: Step) -> Iterator[Output]:
        if step.name == "calendar":
            for trigger in Trigger.of(step.frame):
                yield from self._annual(trigger) if trigger.run == ANNUAL_CONSUMPTION else self._open(trigger)
        else:
            yield from self._hand_over()
            self._has_new_input = True
            yield from self._engine.play(step)

    def drain(self) -> Iterator[Output]:
        yield from self._hand_over()
        for done in self._helpers.results():
            yield from self._taken_back(done)

    def source(self) -> Source:
        return self._engine.source()

    def close(self) -> None:
        self._helpers.close()
        _reader.cache_clear()

    def _annual(self, trigger: Trigger) -> Iterator[Output]:
        """It is made here, since the ledger records each slice's progress."""
        yield from self.drain()
        self._destination.write(outputs := list(self._engine.run(trigger)))
        yield from outputs

    def _open(self, trigger: Trigger) -> Iterator[Output]:
        is_new_day = all(it.run.settlement_day != trigger.settlement_day for it in self._opened.values())
        if len(self._opened) >= (_ENOUGH_FOR_A_TASK if is_new_day else _MOST_IN_A_TASK):
            yield from self._hand_over()
        _, [(_, barrier)] = self._engine.open(trigger)
        assert isinstance(barrier, Barrier)
        self._opened[self._engine.positions.offsets[0]] = barrier
        deque(self._engine.apply([(0, barrier)], quiet=True), maxlen=0)

    def _hand_over(self) -> Iterator[Output]:
        if not self._opened:
            return
        opened, self._opened = self._opened, {}
        runs = [barrier.run for barrier in opened.values()]
        days = {run.settlement_day for run in runs}
        while any(days & it.days for it in self._under_way):
            yield from self._taken_back(next(self._helpers.results()))
        if self._has_new_input:
            self._ledger.commit(self._engine.positions.offsets[0])
            self._has_new_input = False
        self._under_way.append(_UnderWay(days, index := self._ledger.store.hold()))
        barriers = {offset: barrier.encoded for offset, barrier in opened.items()}
        state = self._engine.runs.state_to_finish(runs)
        task = _Task(
            self._ledger.store.path, msgspec.json.encode(index), barriers, state, self._destination, self._wanted
        )
        for done in self._helpers.do(task):
            yield from self._taken_back(done)

    def _taken_back(self, done: _Done) -> list[Output]:
        self._ledger.store.release(self._under_way.popleft().ledger_index)
        for key, value in done.changes.items():
            if value is None:
                self._engine.state.delete(key)
            else:
                self._engine.state.put(key, value)
        return done.outputs


def _finish(task: _Task) -> _Done:
    ledger, state, runs = _reader(task.ledger, task.index), MemoryState(), list[list[Output]]()
    for key, value in task.state.items():
        state.put(key, value)
    for offset, data in task.barriers.items():
        barrier = blocks.decode(data, Barrier)
        runs.append(list(Runs(state, 1).finish(barrier.run, ledger.partials(barrier, offset))))
    task.destination.write(*runs)
    outputs = [(name, rows) for run in runs for name, rows in run if task.wanted is None or name in task.wanted]
    now = {key: state.get(key) for key in (*task.state, *state.keys(""))}
    return _Done(outputs, {key: value for key, value in now.items() if value != task.state.get(key)})


@lru_cache(maxsize=1)
def _reader(path: Path, index: bytes) -> Ledger:
    """It is never closed, so its drafts go beside the ledger, and are removed with it."""
    return Ledger(path, 0, 1, index=PieceIndex.of(index, path), scratch=path.parent)
