"""How far runs moved the figures of the runs before them, by type of run."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from mhhs.reporting.history import History, PastRun
from mhhs.reporting.runs import Energy
from mhhs.rules.codes import RUN_TYPES


class RunMovement(NamedTuple):
    name: str
    """Such as "SF to R1"."""
    runs: int
    before: Energy
    after: Energy
    moved_wh: int


def movements(history: History, runs: Iterable[PastRun]) -> list[RunMovement]:
    """In the order of the timetable. A day's first run moves nothing."""
    steps: defaultdict[tuple[str, str], list[tuple[PastRun, PastRun]]] = defaultdict(list)
    for run in runs:
        if previous := history.previous(run):
            steps[run.id.run, previous.id.run].append((previous, run))
    moved_wh = history.moved_wh
    return [
        RunMovement(
            f"{earlier} to {later}",
            len(pairs),
            Energy.summed(previous.energy for previous, _ in pairs),
            Energy.summed(run.energy for _, run in pairs),
            sum(moved_wh.get(run.id, 0) for _, run in pairs),
        )
        for later in RUN_TYPES
        for earlier in RUN_TYPES
        if (pairs := steps.get((later, earlier)))
    ]
