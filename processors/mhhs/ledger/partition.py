"""Everything that one partition knows, and how each kind of record changes it."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date
from functools import partial

import polars as pl

from mhhs import blocks
from mhhs.barriers import Barrier
from mhhs.blocks import Block
from mhhs.errors import InputError
from mhhs.ledger.day_view import DayView
from mhhs.ledger.receipt import Receipt
from mhhs.ledger.registry import Knowledge, Registry
from mhhs.ledger.shelf import Shelf
from mhhs.ledger.store import Store
from mhhs.readings import Readings
from mhhs.rules.codes import ANNUAL_CONSUMPTION
from mhhs.rules.days import SettlementDay, day_of
from mhhs.rules.parameters import Parameters

TALLIES = ("messages", "reactive", "periods", "held", "superseded", "rejected")


@dataclass(frozen=True)
class Cut:
    """Where a run's barrier stood: enough to see its day and reference days again exactly as it did."""

    barrier: Barrier
    offset: int
    rejection_pages: int
    days: dict[SettlementDay, tuple[Knowledge, int]]


class Partition:
    def __init__(self, store: Store) -> None:
        self.store = store
        self.registry = Registry(store)
        self.shelf = Shelf(store, self.registry)
        rows = store.fact("parameters", [])
        self.parameters = Parameters(tuple((n, value, day and date.fromisoformat(day)) for n, value, day in rows))
        self.tallies = Counter[str](store.fact("tallies", dict.fromkeys(TALLIES, 0)))
        self._mpids: dict[str, str] = store.fact("participants", {})
        self.live_figures: dict[SettlementDay, tuple[tuple[int, int], pl.DataFrame, pl.DataFrame]] = {}

    def take_readings(self, readings: Readings) -> list[pl.DataFrame]:
        """Judge and hold a block of messages. Returns their rejections."""
        rejections = []
        for number, spans in readings.spans.by_day():
            day = self.parameters.day(day_of(number))
            max_wh = self.parameters.max_wh(day.date)
            receipt = Receipt(readings.having(spans), day, max_wh, self._mpids, self.registry, self.shelf)
            accepted = receipt.accepted()
            held = self.shelf.book(day).hold(accepted) if len(accepted) else 0
            sent, kept = len(spans.wh), len(accepted.wh)
            self.tallies.update(periods=sent, held=held, superseded=kept - held, rejected=sent - kept)
            if (rejected := receipt.rejections()) is not None:
                self._keep_rejections(day.date, rejected)
                rejections.append(rejected)
        return rejections

    def take_registrations(self, block: Block) -> None:
        self.registry.add(block)
        self.shelf.follow_registry()

    def take_parameters(self, rows: pl.DataFrame) -> None:
        self.parameters = self.parameters.amended(rows)
        self.store.put_fact("parameters", self.parameters.rows)

    def take_participants(self, rows: pl.DataFrame) -> None:
        self._mpids |= dict(rows.select("dip_id", "mpid").rows())
        self.store.put_fact("participants", self._mpids)

    def take_barrier(self, block: Block, offset: int) -> Cut | None:
        """Record the cut, and close the day at its first RF. A barrier that has been seen before changes nothing."""
        barrier = Barrier.of(block)
        run = barrier.run
        if self.store.fact(f"seen/{run.key}"):
            return None
        self.store.put_fact(f"seen/{run.key}", True)
        if run.run == "RF":
            self.shelf.close(run.settlement_day)
        cut = self.cut_now(barrier, offset)
        if run.run != ANNUAL_CONSUMPTION:
            days = [(day.date, day.minutes, seen.changes, seen.closed_at, end) for day, (seen, end) in cut.days.items()]
            facts = {"offset": offset, "rejection_pages": cut.rejection_pages, "days": days}
            self.store.put_fact(f"day/{run.key}", facts)
            self.store.put_pages(f"day/{run.key}", [(0, blocks.encode(block))])
        return cut

    def cut_now(self, barrier: Barrier, offset: int = 0) -> Cut:
        standing = barrier.standing
        views = (self.view(day) for day in (standing.day, *(event.reference_day for event in standing.events)))
        days = {view.day: (view.knowledge, view.journal_end) for view in views}
        return Cut(barrier, offset, self._rejection_pages(standing.day.date), days)

    def cut(self, run_key: str) -> Cut:
        facts = self.store.fact(f"day/{run_key}")
        if facts is None:
            raise InputError(f"the ledger does not hold run {run_key}. Retention may have dropped its day.")
        days = {
            SettlementDay(date.fromisoformat(day), minutes): (Knowledge(changes, closed_at), journal_end)
            for day, minutes, changes, closed_at, journal_end in facts["days"]
        }
        barrier = Barrier.of(blocks.decode(self.store.pages(f"day/{run_key}", [0])[0]))
        return Cut(barrier, facts["offset"], facts["rejection_pages"], days)

    def view(self, day: SettlementDay, cut: Cut | None = None) -> DayView:
        """A day as it stands, or as it stood at a cut that covers it."""
        book = self.shelf.book(day)
        return DayView(book, self.registry, *cut.days[day]) if cut else DayView.current(book, self.registry)

    def views_at_closure(self, cut: Cut) -> Callable[[SettlementDay], DayView] | None:
        """The days of a run as the first RF run of its day saw them. None if no reference day can have changed."""
        first = f"{cut.barrier.run.settlement_day}/RF-1"
        references = [event.reference_day for event in cut.barrier.standing.events]
        if not references or self.store.fact(f"day/{first}") is None:
            return None
        then = replace(cut, days=cut.days | self.cut(first).days)
        changed = any(then.days[day] != cut.days[day] for day in references)
        return partial(self.view, cut=then) if changed else None

    def rejections(self, day: date, mpan: str, cut: Cut | None = None) -> list[pl.DataFrame]:
        """An MPAN's rejections for a day, so far or up to a cut."""
        count = cut.rejection_pages if cut else self._rejection_pages(day)
        pages = (self.store.pages(f"day/{day}/rejections", [number])[0] for number in range(count))
        return [blocks.decode(page).tables["rejections"].filter(mpan=mpan) for page in pages]

    def save(self) -> None:
        self.registry.save()
        self.shelf.save()
        self.store.put_fact("tallies", dict(self.tallies))

    def _rejection_pages(self, day: date) -> int:
        return int(self.store.fact(f"day/{day}/rejections", 0))

    def _keep_rejections(self, day: date, rejected: pl.DataFrame) -> None:
        number = self._rejection_pages(day)
        page = blocks.encode(Block("rejections", tables={"rejections": rejected}))
        self.store.put_pages(f"day/{day}/rejections", [(number, page)])
        self.store.put_fact(f"day/{day}/rejections", number + 1)
