"""The run calendar. An entry fires when its time comes, at once if that has passed, and once only."""

from dataclasses import dataclass
from datetime import date, datetime

import polars as pl

from mhhs.blocks import Block
from mhhs.rules.days import instant
from mhhs.runs.notices import key_of
from mhhs.runs.state import Records


@dataclass(frozen=True)
class Trigger:
    id: str
    settlement_day: date
    run: str
    run_at: datetime | None = None

    @staticmethod
    def of(settlement_day: date, run: str, run_at: datetime | None, id: str | None) -> "Trigger":
        """An entry with no id is known by its day, run and time."""
        when = run_at.strftime("%Y-%m-%dT%H:%M:%S.%fZ") if run_at else "now"
        return Trigger(id or f"{settlement_day}/{run}/{when}", settlement_day, run, run_at)

    def is_due(self, now: int) -> bool:
        return self.run_at is None or instant(self.run_at) <= now


class Calendar:
    def __init__(self, records: Records) -> None:
        self._records = records

    def add(self, entries: pl.DataFrame) -> None:
        """A later entry with the same id replaces one that has not fired."""
        for entry in entries.select("settlement_day", "run", "run_at", "id").iter_rows():
            trigger = Trigger.of(*entry)
            if self._records.state.get(f"fired/{key_of(trigger.id)}") is None:
                facts = {**vars(trigger), "order": self._records.next("calendar")}
                self._records.put(f"calendar/{key_of(trigger.id)}", Block("trigger", facts))

    def waiting(self) -> list[Trigger]:
        """In the order in which they fire: by time, then as received. An entry with no time waits for none."""
        entries = sorted((block.facts for block in self._records.under("calendar/").values()), key=lambda e: e["order"])
        triggers = [
            Trigger(
                e["id"],
                date.fromisoformat(e["settlement_day"]),
                e["run"],
                e["run_at"] and datetime.fromisoformat(e["run_at"]),
            )
            for e in entries
        ]
        timed = sorted((trigger for trigger in triggers if trigger.run_at), key=lambda trigger: trigger.run_at or 0)
        return timed + [trigger for trigger in triggers if not trigger.run_at]

    def mark_fired(self, trigger: Trigger) -> None:
        self._records.put(f"fired/{key_of(trigger.id)}", Block("fired"))
        self._records.state.delete(f"calendar/{key_of(trigger.id)}")
