"""All the days of a partition. A few are in memory, so memory grows with the MPANs and not with the days."""

from datetime import date

import msgspec

from mhhs.columns.arrays import Ints
from mhhs.columns.spans import Spans
from mhhs.ledger.day_state import DayFacts, DayState, latest_entries, state_name
from mhhs.ledger.journal import PAGE_ENTRIES, Journal
from mhhs.ledger.registry import Registry
from mhhs.ledger.storage.pages import PageStore
from mhhs.rules.closure import Knowledge
from mhhs.rules.days import SettlementDay

ALWAYS_IN_MEMORY = 3
MOST_IN_MEMORY = 64
MEMORY_BYTES = 128 << 20

_LISTING = "shelf"


class _Listing(msgspec.Struct):
    days: list[tuple[date, int]] = []
    closed: dict[date, int] = {}
    forgotten: list[date] = []
    journal_ends: list[int] = []
    """Of each of the days. Release 0.1 did not list them."""


class Days:
    def __init__(self, store: PageStore, registry: Registry) -> None:
        self._store, self._registry = store, registry
        listing = store.fact(_LISTING, _Listing) or _Listing()
        self._in_memory: dict[SettlementDay, DayState] = {}
        days = [SettlementDay(day, minutes) for day, minutes in listing.days]
        ends = listing.journal_ends or [self.facts(day).journal_end for day in days]
        self._saved_ends = dict(zip(days, ends, strict=True))
        self.closed_at = listing.closed
        """For each closed day, how many registration changes had come by then."""
        self.forgotten = set(listing.forgotten)

    @property
    def with_data(self) -> list[SettlementDay]:
        """The days that have data. One whose period length was changed after data came is here with each length."""
        unsaved = {day for day, state in self._in_memory.items() if state.has_data}
        return sorted(self._saved_ends.keys() | unsaved, key=lambda day: (day.date, day.minutes))

    def journal_end(self, day: SettlementDay) -> int:
        """Without reading anything of the day."""
        return self._in_memory[day].journal.end if day in self._in_memory else self._saved_ends.get(day, PAGE_ENTRIES)

    def accepted(self, day: SettlementDay, mpan_rows: Ints, journal_end: int) -> Spans:
        """Some MPANs' spans up to a place in the journal, without bringing the day's totals into memory."""
        latest = self._in_memory[day].latest if day in self._in_memory else latest_entries(self._store, day)
        latest.grow_to(len(self._registry.mpans))
        return Journal(self._store, state_name(day), day).read(latest.values[mpan_rows], journal_end)

    def knowledge(self, day: date) -> Knowledge:
        """The registration that a run of the day would use now."""
        return Knowledge(self._registry.changes, self.closed_at.get(day))

    def close(self, day: date) -> None:
        self.closed_at.setdefault(day, self._registry.changes)

    def state(self, day: SettlementDay) -> DayState:
        """The day's state, up to date. One that was on disk first catches up with the changes that it missed."""
        state = self._in_memory.pop(day, None) or DayState(self._store, day, self._registry)
        state.follow(self.knowledge(day.date))
        self._in_memory[day] = state
        while len(self._in_memory) > ALWAYS_IN_MEMORY and self._overfull():
            self._save(self._in_memory.pop(next(iter(self._in_memory))))
        return state

    def follow_registry(self) -> None:
        for day, state in self._in_memory.items():
            state.follow(self.knowledge(day.date))

    def forget(self, before: date, keep: set[date]) -> None:
        """Drop the values of closed days, for good."""
        for old in {day for day in self.closed_at if day < before} - keep - self.forgotten:
            self._store.drop(old)
            self.forgotten.add(old)
        self._saved_ends = {day: end for day, end in self._saved_ends.items() if day.date not in self.forgotten}
        self._in_memory = {day: state for day, state in self._in_memory.items() if day.date not in self.forgotten}

    def facts(self, day: SettlementDay) -> DayFacts:
        """Of a day that has data, without bringing it into memory."""
        facts = self._in_memory[day].facts if day in self._in_memory else self._store.fact(state_name(day), DayFacts)
        assert facts is not None
        return facts

    def save(self) -> None:
        for state in self._in_memory.values():
            self._save(state)
        days, ends = [(day.date, day.minutes) for day in self.with_data], list(map(self.journal_end, self.with_data))
        self._store.put_fact(_LISTING, _Listing(days, self.closed_at, sorted(self.forgotten), ends))

    def _save(self, state: DayState) -> None:
        state.save()
        if state.has_data:
            self._saved_ends[state.day] = state.journal.end

    def _overfull(self) -> bool:
        states = self._in_memory.values()
        return len(states) > MOST_IN_MEMORY or sum(state.size_bytes for state in states) > MEMORY_BYTES
