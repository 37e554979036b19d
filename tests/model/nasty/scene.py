"""The days and parties that one history is about."""

import random
from datetime import UTC, date, datetime, timedelta

from tests.model.naive import clock

NOW = datetime(2026, 9, 1, tzinfo=UTC)
"""The clock at intake."""

SPRING, AUTUMN = date(2025, 3, 30), date(2025, 10, 26)
WEEK = timedelta(weeks=1)
ANCHORS = (SPRING, AUTUMN, SPRING, AUTUMN, SPRING + WEEK, AUTUMN + WEEK, date(2025, 7, 1), date(2025, 1, 1))

SUPPLIERS = ("ALFA", "BRAV", "CHAR")
DATA_SERVICES = ("1400000001", "1400000002")
GSP_GROUPS = ("_C", "_N")
DISTRIBUTORS = ("LOND", "SPOW", "ETCL")
SEGMENTS = ("S", "A", "U")
CONNECTION_TYPES = ("W", "H")
LOSS_FACTOR_IDS = ("1", "001", "1E1", "1e1", "010", "n01")
EVENT_IDS = ("DCE1", "DCE10", "DCE2")


class Scene(random.Random):
    def __init__(self, seed: int) -> None:
        super().__init__(seed)
        first = self.choice(ANCHORS) - self.choice((0, 1)) * clock.ONE_DAY
        self.days = [first, first + clock.ONE_DAY]
        self.reference_day = self.choice(self.days) - WEEK
        self.all_days = [self.reference_day, *self.days]
        self.mpans = [str(1_200_000_000_000 + n) for n in self.sample(range(10**6), self.randint(1, 7))]
        self.first_minutes = self.weighted({30: 12, 60: 8, 20: 1, 15: 2, 10: 0.3, 5: 0.2})
        self.minutes_change_on = self.choice(self.days)
        self.later_minutes = self.choice((15, 30, 60)) if self.chance(0.2) else self.first_minutes
        self.max_wh = self.choice((5_000, 10**9, 10**11))
        # Drawing from a few instants makes changes, windows and events meet each other exactly.
        self._instants = [self._new_instant(self.choice(self.all_days + self.days)) for _ in range(8)]

    def chance(self, share: float) -> bool:
        return self.random() < share

    def weighted(self, weights: dict):
        return self.choices(list(weights), list(weights.values()))[0]

    def minutes(self, day: date) -> int:
        return self.later_minutes if day >= self.minutes_change_on else self.first_minutes

    def period_ends(self, day: date) -> tuple[datetime, ...]:
        return clock.period_ends(day, self.minutes(day))

    def periods(self, day: date) -> range:
        return range(1, len(self.period_ends(day)) + 1)

    def instant(self) -> datetime:
        return self.choice(self._instants)

    def decimal(self, lowest: float, highest: float, places: int) -> str:
        return f"{self.uniform(lowest, highest):.{places}f}"

    def day_range(self) -> dict[str, date | None]:
        first, last = sorted(self.choices(self.all_days, k=2))
        return {"from_day": first if self.chance(0.3) else None, "to_day": last if self.chance(0.3) else None}

    def _new_instant(self, day: date) -> datetime:
        utc_midnight = datetime(day.year, day.month, day.day, tzinfo=UTC)
        boundaries = (
            *(clock.midnight(day), clock.midnight(day + clock.ONE_DAY), utc_midnight),
            *(utc_midnight + timedelta(hours=12), *self.choices(self.period_ends(day), k=3)),
        )
        near = self.weighted({timedelta(0): 5, clock.TICK: 1, -clock.TICK: 1, clock.minutes(7): 2})
        return self.choice(boundaries) + near
