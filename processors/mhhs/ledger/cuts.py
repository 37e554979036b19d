"""Where each run's barrier stood, and each day's rejections: enough to see any earlier run again."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import msgspec
import polars as pl

from mhhs import blocks
from mhhs.blocks import Block
from mhhs.ledger.storage.pages import PageStore
from mhhs.protocol.runs import Barrier, RunId
from mhhs.rules.closure import Knowledge
from mhhs.rules.days import SettlementDay


class DayCut(NamedTuple):
    knowledge: Knowledge
    journal_end: int


@dataclass(frozen=True)
class Cut:
    """It covers the run's day and its events' reference days, or the year of an annual consumption run."""

    barrier: Barrier
    offset: int
    rejection_pages: int
    days: dict[SettlementDay, DayCut]


class _StoredDayCut(NamedTuple):
    day: date
    minutes: int
    changes: int
    closed_at: int | None
    journal_end: int


class _StoredCut(msgspec.Struct):
    offset: int
    rejection_pages: int
    days: list[_StoredDayCut]


class _Rejected(Block):
    KIND = "rejections"
    rejections: pl.DataFrame


class Cuts:
    def __init__(self, store: PageStore) -> None:
        self._store = store

    def seen(self) -> list[RunId]:
        """Every run whose barrier has come, whether or not its cut is still held."""
        return [RunId.of(name.removeprefix("seen/")) for name in self._store.fact_names("seen/")]

    def is_new(self, run: RunId) -> bool:
        """True once for each run."""
        if is_new := not self._store.fact(f"seen/{run.key}", bool):
            self._store.put_fact(f"seen/{run.key}", True)
        return is_new

    def put(self, cut: Cut) -> None:
        days = [
            _StoredDayCut(day.date, day.minutes, knowledge.changes, knowledge.closed_at, journal_end)
            for day, (knowledge, journal_end) in cut.days.items()
        ]
        self._store.put_fact(f"day/{cut.barrier.run.key}", _StoredCut(cut.offset, cut.rejection_pages, days))
        self._store.put_pages(f"day/{cut.barrier.run.key}", [(0, cut.barrier.encoded)])

    def get(self, run: RunId) -> Cut | None:
        if (stored := self._store.fact(f"day/{run.key}", _StoredCut)) is None:
            return None
        days = {
            SettlementDay(each.day, each.minutes): DayCut(Knowledge(each.changes, each.closed_at), each.journal_end)
            for each in stored.days
        }
        barrier = blocks.decode(self._store.pages(f"day/{run.key}", [0])[0], Barrier)
        return Cut(barrier, stored.offset, stored.rejection_pages, days)


class Rejections:
    """A page for each block of readings that had any on a day."""

    def __init__(self, store: PageStore) -> None:
        self._store = store

    def days(self) -> list[date]:
        return [day for day in self._store.days() if self.count(day)]

    def count(self, day: date) -> int:
        return self._store.fact(f"day/{day}/rejections", int) or 0

    def add(self, day: date, rejections: pl.DataFrame) -> None:
        number = self.count(day)
        self._store.put_pages(f"day/{day}/rejections", [(number, blocks.encode(_Rejected(rejections)))])
        self._store.put_fact(f"day/{day}/rejections", number + 1)

    def pages(self, day: date, count: int) -> Iterator[pl.DataFrame]:
        for number in range(count):
            yield blocks.decode(self._store.pages(f"day/{day}/rejections", [number])[0], _Rejected).rejections
