"""What to generate, and when each part of its history happens."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from mhhs.columns.arrays import Ints
from mhhs.errors import InputError
from mhhs.generator.chance import Chance
from mhhs.rules.codes import RUN_TYPES
from mhhs.rules.days import HOUR, MINUTE, SettlementDay, day_start

MOST_METERS = 1_000_000_000
MOST_DAYS = 1000
EARLIEST_DAY, LATEST_DAY = date(2000, 1, 1), date(2090, 1, 1)
HALF_HOUR_MINUTES = 30

# In days after the last settlement day. Corrections come between the II and SF runs, so the two differ.
CORRECTIONS_LAG = 8
RUN_LAGS = dict(zip(RUN_TYPES, (6, 21, 49, 114, 215, 415, 500, 600), strict=True))


@dataclass(frozen=True)
class Portfolio:
    meters: int
    first_day: date = date(2025, 1, 15)
    days: int = 1
    runs: tuple[str, ...] = ("SF",)
    disconnected: int = 0
    """How many meters a demand control event cuts off on the last day. With none there is no event."""
    seed: int = 1
    batch_meters: int = 100_000
    """Bounds the memory used. It does not change what is generated."""
    priced: bool = False
    """Whether it has the tables that charges need."""

    def __post_init__(self) -> None:
        _check_range("the number of meters", self.meters, 1, MOST_METERS)
        _check_range("the number of days", self.days, 1, MOST_DAYS)
        _check_range("the number of disconnected meters", self.disconnected, 0, self.meters)
        if not EARLIEST_DAY <= self.first_day <= LATEST_DAY:
            raise InputError(f"the first day is {self.first_day}. Give one from {EARLIEST_DAY} to {LATEST_DAY}.")
        for run in self.runs:
            if run not in RUN_TYPES:
                raise InputError(f'"{run}" is not a run type. Use one of {", ".join(RUN_TYPES)}.')

    @property
    def chance(self) -> Chance:
        return Chance(self.seed)

    @property
    def settled_days(self) -> list[SettlementDay]:
        return [SettlementDay(self.first_day + timedelta(days=n), HALF_HOUR_MINUTES) for n in range(self.days)]

    @property
    def last_day(self) -> SettlementDay:
        return SettlementDay(self.first_day + timedelta(days=self.days - 1), HALF_HOUR_MINUTES)

    @property
    def reference_day(self) -> SettlementDay:
        return SettlementDay(self.last_day.date - timedelta(weeks=1), HALF_HOUR_MINUTES)

    @property
    def metered_days(self) -> list[SettlementDay]:
        """The days with readings: those settled, and the event's reference day."""
        earlier = self.disconnected and self.reference_day.date < self.first_day
        return [self.reference_day, *self.settled_days] if earlier else self.settled_days

    @property
    def supplier_changes_at(self) -> int:
        return self._noon_after(CORRECTIONS_LAG + 2)

    def revisions_at(self, day: SettlementDay) -> int:
        """Each day has a minute to itself, so that the revisions of two days never make one message."""
        return self._noon_after(CORRECTIONS_LAG) + self.metered_days.index(day) * MINUTE

    def run_at(self, run: str) -> int:
        return self._noon_after(RUN_LAGS[run])

    def batches(self, share: float = 1) -> Iterator[Ints]:
        """All the meters' numbers, in ranges that give a full batch when only `share` of each is used."""
        size = int(self.batch_meters / share)
        for start in range(0, self.meters, size):
            yield np.arange(start, min(start + size, self.meters))

    def _noon_after(self, days: int) -> int:
        return day_start(self.last_day.date + timedelta(days=days)) + 12 * HOUR


def _check_range(what: str, value: int, lowest: int, highest: int) -> None:
    if not lowest <= value <= highest:
        raise InputError(f"{what} is {value:,}. Give a number from {lowest:,} to {highest:,}.")
