"""The run calendar. An entry fires when its time comes, at once if that has passed, and once only."""

from dataclasses import replace
from datetime import date, datetime

import polars as pl

from mhhs.blocks import Block
from mhhs.columns.arrays import columns_of
from mhhs.rules.days import instant
from mhhs.runs.notices import key_of
from mhhs.runs.state import StoredBlocks


class Trigger(Block):
    KIND = "trigger"
    id: str
    settlement_day: date
    run: str
    run_at: datetime | None = None
    order: int = 0
    """Its place among the entries received."""

    @staticmethod
    def of(entries: pl.DataFrame) -> list["Trigger"]:
        """An entry with no id is known by its day, run and time."""

        def one(day: date, run: str, at: datetime | None, given_id: str | None) -> Trigger:
            when = f"{at.year:04}-{at:%m-%dT%H:%M:%S.%f}Z" if at else "now"
            return Trigger(settlement_day=day, run=run, run_at=at, id=given_id or f"{day}/{run}/{when}")

        return [one(*row) for row in columns_of(entries, ("settlement_day", "run", "run_at", "id")).rows()]

    def is_due(self, now: int) -> bool:
        return self.run_at is None or instant(self.run_at) <= now


class _Fired(Block):
    KIND = "fired"


class Calendar:
    def __init__(self, stored: StoredBlocks) -> None:
        self._stored = stored

    def add(self, entries: pl.DataFrame) -> None:
        """A later entry with the same id replaces one that has not fired."""
        for trigger in Trigger.of(entries):
            if not self.has_fired(trigger):
                self._stored.put(
                    f"calendar/{key_of(trigger.id)}", replace(trigger, order=self._stored.next("calendar"))
                )

    def has_fired(self, trigger: Trigger) -> bool:
        return self._stored.state.get(f"fired/{key_of(trigger.id)}") is not None

    def waiting(self) -> list[Trigger]:
        """In the order in which they fire: by time, then as received. An entry with no time waits for none."""
        triggers = sorted(self._stored.under("calendar/", Trigger), key=lambda trigger: trigger.order)
        timed = sorted((trigger for trigger in triggers if trigger.run_at), key=lambda trigger: trigger.run_at or 0)
        return timed + [trigger for trigger in triggers if not trigger.run_at]

    def mark_fired(self, trigger: Trigger) -> None:
        self._stored.put(f"fired/{key_of(trigger.id)}", _Fired())
        self._stored.state.delete(f"calendar/{key_of(trigger.id)}")
