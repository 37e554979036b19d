"""All the days of a partition. A few are in memory, so memory grows with the MPANs and not with the days."""

from datetime import date

from mhhs.ledger.book import Book, book_name
from mhhs.ledger.registry import Knowledge, Registry
from mhhs.ledger.store import Store
from mhhs.rules.days import SettlementDay

ALWAYS_IN_MEMORY = 3
MOST_IN_MEMORY = 64
MEMORY_BYTES = 128 << 20


class Shelf:
    def __init__(self, store: Store, registry: Registry) -> None:
        self._store, self._registry = store, registry
        facts = store.fact("shelf", {"days": [], "closed": {}, "forgotten": []})
        self._days = {SettlementDay(date.fromisoformat(day), minutes) for day, minutes in facts["days"]}
        self._closed_at = {date.fromisoformat(day): changes for day, changes in facts["closed"].items()}
        self._forgotten = {date.fromisoformat(day) for day in facts["forgotten"]}
        self._in_memory: dict[SettlementDay, Book] = {}

    @property
    def days(self) -> list[SettlementDay]:
        """The days that have data. One whose period length was changed after data came is here with each length."""
        unsaved = {day for day, book in self._in_memory.items() if book.has_data}
        return sorted(self._days | unsaved, key=lambda day: (day.date, day.minutes))

    def knowledge(self, day: date) -> Knowledge:
        """The registration that a run of the day would use now."""
        return Knowledge(self._registry.changes, self._closed_at.get(day))

    def is_closed(self, day: date) -> bool:
        return day in self._closed_at

    def is_forgotten(self, day: date) -> bool:
        return day in self._forgotten

    def close(self, day: date) -> None:
        self._closed_at.setdefault(day, self._registry.changes)

    def book(self, day: SettlementDay) -> Book:
        """The day's book, up to date. One that was on disk first catches up with the changes that it missed."""
        book = self._in_memory.pop(day, None) or Book(self._store, day, self._registry)
        book.follow(self.knowledge(day.date))
        self._in_memory[day] = book
        while len(self._in_memory) > ALWAYS_IN_MEMORY and self._overfull():
            self._save(self._in_memory.pop(next(iter(self._in_memory))))
        return book

    def follow_registry(self) -> None:
        for day, book in self._in_memory.items():
            book.follow(self.knowledge(day.date))

    def forget(self, before: date, keep: set[date]) -> None:
        """Drop the values of closed days, for good."""
        for old in {day for day in self._closed_at if day < before} - keep - self._forgotten:
            self._store.drop(f"day/{old}/")
            self._forgotten.add(old)
        self._days = {day for day in self._days if day.date not in self._forgotten}
        self._in_memory = {day: book for day, book in self._in_memory.items() if day.date not in self._forgotten}

    def held_wh(self, day: SettlementDay) -> int:
        book = self._in_memory.get(day)
        return int(book.held_wh.sum()) if book else sum(self._store.fact(book_name(day))["held_wh"])

    def journal_end(self, day: SettlementDay) -> int:
        book = self._in_memory.get(day)
        return book.journal.end if book else int(self._store.fact(book_name(day))["journal_end"])

    def save(self) -> None:
        for book in self._in_memory.values():
            self._save(book)
        days = [(day.date, day.minutes) for day in self.days]
        self._store.put_fact("shelf", {"days": days, "closed": self._closed_at, "forgotten": sorted(self._forgotten)})

    def _save(self, book: Book) -> None:
        book.save()
        if book.has_data:
            self._days.add(book.day)

    def _overfull(self) -> bool:
        books = self._in_memory.values()
        return len(books) > MOST_IN_MEMORY or sum(book.size_bytes for book in books) > MEMORY_BYTES
