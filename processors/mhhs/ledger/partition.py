"""Everything that one partition knows, and how each kind of record changes it."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from datetime import date
from functools import partial

import polars as pl

from mhhs.errors import InputError
from mhhs.ledger.cuts import Cut, Cuts, DayCut, Rejections
from mhhs.ledger.day_view import DayView
from mhhs.ledger.days import Days
from mhhs.ledger.long_work import LongWork
from mhhs.ledger.receipt import Receipt
from mhhs.ledger.registry import Registry
from mhhs.ledger.storage.pages import PageStore
from mhhs.protocol.inputs import Readings, RegistrationChanges
from mhhs.protocol.questions import LiveFigures
from mhhs.protocol.runs import Barrier, RunId
from mhhs.rules import annual
from mhhs.rules.closure import FINAL_RUN, closes_its_day
from mhhs.rules.codes import ANNUAL_CONSUMPTION
from mhhs.rules.days import SettlementDay, by_day
from mhhs.rules.parameters import Parameters

TALLIES = ("messages", "reactive", "periods", "held", "superseded", "rejected")


class Partition:
    def __init__(self, store: PageStore, registry: Registry | None = None) -> None:
        self.store = store
        self.registry = registry or Registry(store)
        self.days = Days(store, self.registry)
        self.cuts, self.rejections = Cuts(store), Rejections(store)
        self.long_work = LongWork(store)
        self.parameters = Parameters(store.fact("parameters", tuple[tuple[str, str, date | None], ...]) or ())
        self.tallies = Counter(store.fact("tallies", dict[str, int]) or dict.fromkeys(TALLIES, 0))
        self.mpids = store.fact("participants", dict[str, str]) or {}
        self.live_figures: dict[SettlementDay, tuple[DayCut, LiveFigures]] = {}

    def take_readings(self, readings: Readings) -> list[pl.DataFrame]:
        """Judge and hold a block of messages. Returns their rejections."""
        rejections = []
        for settlement_day, spans in by_day(readings.spans):
            day = self.parameters.day(settlement_day)
            max_wh = self.parameters.max_wh(day.date)
            receipt = Receipt(readings.having(spans), day, max_wh, self.mpids, self.registry, self.days)
            accepted = receipt.accepted()
            held = self.days.state(day).hold(accepted) if len(accepted) else 0
            sent, kept = len(spans.wh), len(accepted.wh)
            self.tallies.update(periods=sent, held=held, superseded=kept - held, rejected=sent - kept)
            if (rejected := receipt.rejections()) is not None:
                self.rejections.add(day.date, rejected)
                rejections.append(rejected)
        return rejections

    def take_registrations(self, changes: RegistrationChanges) -> None:
        self.registry.add(changes)
        self.days.follow_registry()

    def take_barrier(self, barrier: Barrier, offset: int) -> Cut | None:
        """Record the cut, and close the day at its first RF. A barrier that has been seen before changes nothing.

        Returns the cut if the barrier is to be answered now.
        """
        if not self.cuts.is_new(barrier.run):
            return None
        if closes_its_day(barrier.run.run):
            self.days.close(barrier.run.settlement_day)
        if barrier.run.run == ANNUAL_CONSUMPTION:
            self.cuts.put(self.cut_of_year(barrier, offset))
            self.long_work.add_run(barrier.run, len(self.registry.mpans))
            return None
        self.cuts.put(cut := self.cut_now(barrier, offset))
        return cut

    def cut_of_year(self, barrier: Barrier, offset: int = 0) -> Cut:
        last = barrier.standing.day
        days = (last if day == last.date else self.parameters.day(day) for day in annual.year_to(last.date))
        return Cut(barrier, offset, 0, {day: self.day_now(day) for day in days})

    def day_now(self, day: SettlementDay) -> DayCut:
        return DayCut(self.days.knowledge(day.date), self.days.journal_end(day))

    def cut_now(self, barrier: Barrier, offset: int = 0) -> Cut:
        standing = barrier.standing
        views = (self.view(day) for day in (standing.day, *(event.reference_day for event in standing.events)))
        days = {view.day: DayCut(view.knowledge, view.journal_end) for view in views}
        return Cut(barrier, offset, self.rejections.count(standing.day.date), days)

    def cut(self, run: RunId) -> Cut:
        if (cut := self.cuts.get(run)) is None:
            raise InputError(f"the ledger does not hold run {run.key}. Retention may have dropped its day.")
        return cut

    def view(self, day: SettlementDay, cut: Cut | None = None) -> DayView:
        """A day as it stands, or as it stood at a cut that covers it."""
        state = self.days.state(day)
        return DayView(state, self.registry, *cut.days[day]) if cut else DayView.current(state, self.registry)

    def views_at_closure(self, cut: Cut) -> Callable[[SettlementDay], DayView] | None:
        """The days of a run as the first RF run of its day saw them. None if no reference day can have changed."""
        references = [event.reference_day for event in cut.barrier.standing.events]
        if not references or not (first := self.cuts.get(RunId(cut.barrier.run.settlement_day, FINAL_RUN, 1))):
            return None
        then = replace(cut, days=cut.days | first.days)
        changed = any(then.days[day] != cut.days[day] for day in references)
        return partial(self.view, cut=then) if changed else None

    def save(self) -> None:
        self.registry.save()
        self.days.save()
        self.long_work.save()
        self.store.put_fact("tallies", dict(self.tallies))
        self.store.put_fact("parameters", self.parameters.rows)
        self.store.put_fact("participants", self.mpids)
