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
class _Health:
    started_at: float
    deaths_in_a_row: int = 0
    refusals_in_a_row: int = 0
    restart_at: float | None = None


class Supervisor:
    def __init__(self, say: Callable[[str], None], clock: Callable[[], float] = time.monotonic) -> None:
        self._say, self._clock = say, clock
        self._children: dict[Child, _Health] = {}

    def watch(self, child: Child) -> None:
        """Children are tended in this order, so a server's `start` holds its clients back until it is ready."""
        self._children[child] = _Health(self._clock())

    def tend(self) -> None:
        """Look at each child once. Raises if one keeps asking for an operator."""
        for child, health in self._children.items():
            now = self._clock()
            if health.restart_at is None and not child.running:
                health.restart_at = now + self._pause_after_death(child, health, now)
            if health.restart_at is not None and health.restart_at <= now:
                child.start()
                health.started_at, health.restart_at = now, None

    def _pause_after_death(self, child: Child, health: _Health, now: float) -> float:
        if now - health.started_at > _HEALTHY_SECONDS:
            health.deaths_in_a_row = health.refusals_in_a_row = 0
        health.refusals_in_a_row = health.refusals_in_a_row + 1 if child.exit_status == OPERATOR_MUST_ACT else 0
        if health.refusals_in_a_row == _ATTEMPTS:
            raise child.failure("cannot carry on")
        pause = min(2.0 ** min(health.deaths_in_a_row, 10) - 1, _LONGEST_PAUSE_SECONDS)
        health.deaths_in_a_row += 1
        when = f"in {pause:.0f} s" if pause else "now"
        self._say(f"{child.name} ended with status {child.exit_status}, and restarts {when}. Its log is {child.log}.")
        return pause
