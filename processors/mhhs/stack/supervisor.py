"""Keeps children running: one that dies is started again, after a pause that grows while it keeps dying."""

import time
from collections.abc import Callable
from dataclasses import dataclass

from mhhs.stack.process import Child

OPERATOR_MUST_ACT = 2
"""The exit status of a worker that met something which starting again is unlikely to mend."""

_ATTEMPTS = 3
_LONGEST_PAUSE_SECONDS = 30.0
_HEALTHY_SECONDS = 60.0


@dataclass
class _Record:
    restart: Callable[[], None]
    started_at: float
    deaths_in_a_row: int = 0
    refusals_in_a_row: int = 0
    restart_at: float | None = None


class Supervisor:
    def __init__(self, say: Callable[[str], None], clock: Callable[[], float] = time.monotonic) -> None:
        self._say, self._clock = say, clock
        self._records: dict[Child, _Record] = {}

    def watch(self, child: Child, restart: Callable[[], None]) -> None:
        """Children are tended in this order, so a server's `restart` can hold its clients back until it is ready."""
        self._records[child] = _Record(restart, self._clock())

    def tend(self) -> None:
        """Look at each child once. Raises if one keeps asking for an operator."""
        for child, record in self._records.items():
            now = self._clock()
            if record.restart_at is None and not child.running:
                record.restart_at = now + self._pause_after_death(child, record, now)
            if record.restart_at is not None and record.restart_at <= now:
                record.restart()
                record.started_at, record.restart_at = now, None

    def _pause_after_death(self, child: Child, record: _Record, now: float) -> float:
        if now - record.started_at > _HEALTHY_SECONDS:
            record.deaths_in_a_row = record.refusals_in_a_row = 0
        record.refusals_in_a_row = record.refusals_in_a_row + 1 if child.exit_status == OPERATOR_MUST_ACT else 0
        if record.refusals_in_a_row == _ATTEMPTS:
            raise child.failure("cannot carry on")
        pause = min(2.0 ** min(record.deaths_in_a_row, 10) - 1, _LONGEST_PAUSE_SECONDS)
        record.deaths_in_a_row += 1
        when = f"in {pause:.0f} s" if pause else "now"
        self._say(f"{child.name} ended with status {child.exit_status}, and restarts {when}. Its log is {child.log}.")
        return pause
