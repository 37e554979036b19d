"""Runs `mhhs`, ready to kill or pause itself at the step of the commit order that the file TRAP_FILE names."""

import os
import signal
from contextlib import suppress
from pathlib import Path

from mhhs.cli import main
from mhhs.streaming.hosts import ledger_store
from mhhs.streaming.kafka import assignment
from mhhs.streaming.topics import run_state

STEPS = {
    "written": "the outputs are with the broker, and the offsets are not",
    "offsets": "the outputs and the offsets are with the broker, uncommitted",
    "committed": "Kafka has committed, and the store or Redis has not",
    "saved": "the store or Redis has committed too",
}


def spring(group: str, step: str) -> None:
    trap = Path(os.environ["TRAP_FILE"])
    with suppress(FileNotFoundError):
        *place, action = trap.read_text().split()
        if place == [group, step]:
            trap.unlink()
            signal.raise_signal(signal.Signals[action])  # to this thread, so that it gets no further


def trap_after(owner: type, method: str, step: str, group: str | None = None) -> None:
    original = getattr(owner, method)

    def trapped(self, *arguments):
        result = original(self, *arguments)
        spring(group or self.group.name, step)
        return result

    setattr(owner, method, trapped)


if __name__ == "__main__":
    ledger_store.SAVE_SECONDS = 0.5
    trap_after(assignment.Assignment, "_write", "written")
    trap_after(assignment.Assignment, "_add_offsets", "offsets")
    trap_after(assignment.Assignment, "_end", "committed")
    trap_after(ledger_store.Ledger, "commit", "saved", "ledger")
    trap_after(run_state.MirroredState, "mirror", "saved", "runs")
    main()
