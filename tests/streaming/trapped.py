"""Runs `mhhs`, ready to kill or pause itself at the step of the commit order that the file TRAP_FILE names."""

import os
import signal
import time
from contextlib import suppress
from operator import setitem
from pathlib import Path

from mhhs.cli import main
from mhhs.ledger import answers, register_scan, slices
from mhhs.protocol.questions import Recount
from mhhs.runs import pieces
from mhhs.streaming.hosts import background, ledger_store, publishing
from mhhs.streaming.kafka import assignment, member
from mhhs.streaming.topics import run_state, snapshots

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


LONG_STEPS = [("ledger", "slice"), ("ledger", "snapshot"), ("ledger", "fetch"), ("runs", "slice")]
"""Part of the way through long work."""

HOLDS = {
    "slice": (background.Background, "_slices"),
    "snapshot": (snapshots.Snapshots, "upload"),
    "fetch": (background, "_fetch_behind"),
    "audit": (answers.ANSWERS, Recount),
}
"""Work beside the loop, which waits after its first step for as long as there is a file of its name."""


def with_hold(name: str, original):
    def held(*arguments):
        steps, hold = original(*arguments), Path(os.environ["TRAP_FILE"]).with_name(f"hold-{name}")
        try:
            while True:
                yield next(steps)
                while hold.exists():
                    hold.with_suffix(".reached").touch()
                    time.sleep(0.02)
                spring("ledger", name)
        except StopIteration as end:
            return end.value

    return held


def trap_after(owner: type, method: str, step: str, group: str | None = None, when=lambda _: True) -> None:
    original = getattr(owner, method)

    def trapped(self, *arguments):
        result = original(self, *arguments)
        if when(self):
            spring(group or self.group.name, step)
        return result

    setattr(owner, method, trapped)


if __name__ == "__main__":
    ledger_store.SAVE_SECONDS = 0.5
    trap_after(assignment.Assignment, "_write", "written")
    trap_after(assignment.Assignment, "_add_offsets", "offsets")
    trap_after(assignment.Assignment, "_end", "committed")
    trap_after(member.GroupMember, "_revoked", "revoked", "ledger")
    trap_after(ledger_store.Ledger, "commit", "saved", "ledger")
    trap_after(run_state.MirroredState, "mirror", "saved", "runs")
    trap_after(
        publishing.Publishing, "next_slice", "slice", "runs", lambda it: it._progress.pieces > 1 and not it.status
    )
    for name, (owner, key) in HOLDS.items():
        members = owner if isinstance(owner, dict) else vars(owner)
        (setitem if isinstance(owner, dict) else setattr)(owner, key, with_hold(name, members[key]))
    if rows := int(os.environ["SLICE_ROWS"]):
        slices.ANNUAL_MPANS = slices.REQUESTED_MPANS = register_scan.CHUNK_MPANS = 4 * rows
        pieces.PIECE_ROWS, assignment.SLICE_BYTES = rows, 1
    main()
