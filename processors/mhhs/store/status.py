"""How a store stands: what it has taken in, and its runs."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

from mhhs.reporting.status import RunsStatus, runs_shown
from mhhs.runs import Runs
from mhhs.store.store import Store


@dataclass(frozen=True)
class StoreStatus(RunsStatus):
    deliveries: int
    files: int
    runs: int
    last_day_run: date | None
    has_calendar: bool
    options: list[str]

    def lines(self) -> Iterator[str]:
        yield f"Deliveries: {self.deliveries:,}"
        yield f"Files taken in: {self.files:,}"
        yield f"Runs: {self.runs:,}" + (f", of days up to {self.last_day_run}" if self.last_day_run else "")
        yield f"Runs are made: {'by the calendar' if self.has_calendar else 'for each new or changed whole day'}"
        yield f"Options: {' '.join(self.options) or 'none'}\n"
        yield from super().lines()


def store_status(store: Store) -> StoreStatus:
    memory, finished = store.memory, store.runs()
    return StoreStatus(
        *runs_shown(Runs(store.state, len(memory.ledgers)), finished),
        deliveries=memory.deliveries,
        files=store.database.rows("SELECT count(*) FROM inbox")[0][0],
        runs=len(finished),
        last_day_run=max(finished["settlement_day"], default=None),
        has_calendar=memory.has_calendar,
        options=memory.options.flags(),
    )
