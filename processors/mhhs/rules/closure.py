"""What a day's final run closes. Afterwards, only data that is part of a dispute affects the day."""

from dataclasses import dataclass

from mhhs.columns.arrays import Ints, Mask

FINAL_RUN = "RF"


def closes_its_day(run_type: str) -> bool:
    """MDS 1.2, 2.1: the Final Reconciliation run does."""
    return run_type == FINAL_RUN


@dataclass(frozen=True)
class Knowledge:
    """The registration changes that a run knows: the first `changes` received. The day closed after `closed_at`."""

    changes: int
    closed_at: int | None = None

    @property
    def undisputed(self) -> int:
        return self.changes if self.closed_at is None else min(self.changes, self.closed_at)

    def includes(self, change: Ints, disputed: Mask) -> Mask:
        """MDS 1.2, 2.4: the latest data at the time of the run, but after the final run only a dispute's."""
        return (change < self.undisputed) | ((change < self.changes) & disputed)
