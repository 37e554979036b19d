"""Moving to more partitions: a new store that holds some of an old one's MPANs, as if it had only ever had those."""

from collections import defaultdict
from dataclasses import replace
from itertools import pairwise

import numpy as np

from mhhs.columns.arrays import Ints, chunks
from mhhs.ledger.cuts import DayCut
from mhhs.ledger.day_state import DayState
from mhhs.ledger.journal import PAGE_ENTRIES
from mhhs.ledger.partition import Partition
from mhhs.protocol.mpans import mpan_numbers, partition_of
from mhhs.rules.closure import Knowledge
from mhhs.rules.days import SettlementDay


class Split:
    """A cut is a count of changes and a place in each journal. Copying pauses at each, so that it can be renumbered."""

    def __init__(self, old: Partition, new: Partition, partition: int, partitions: int) -> None:
        self._old, self._new, self._share = old, new, (partition, partitions)
        self._mpan_rows = np.flatnonzero(partition_of(old.registry.mpans, partitions) == partition)
        self._changes = old.registry.changes_to(self._mpan_rows)

    def copy(self) -> None:
        old, new = self._old, self._new
        new.parameters, new.mpids, new.days.forgotten = old.parameters, old.mpids, old.days.forgotten
        new.days.closed_at = {day: self._renumbered(changes) for day, changes in old.days.closed_at.items()}
        new.registry.words.add(old.registry.words.texts)  # the journal names senders by these numbers
        runs = [run for run in old.cuts.seen() if new.cuts.is_new(run)]
        seen_changes = {0, old.registry.changes, *old.days.closed_at.values()}
        seen_ends: dict[SettlementDay, set[int]] = defaultdict(set)
        for cut in filter(None, map(old.cuts.get, runs)):
            for day, (knowledge, journal_end) in cut.days.items():
                seen_changes.add(knowledge.changes)
                seen_ends[day].add(journal_end)
        for first, end in pairwise(np.searchsorted(self._changes, sorted(seen_changes))):
            for rows in chunks(self._changes[first:end]):
                new.take_registrations(old.registry.as_received(rows))
        ends = {day: self._copy_day(day, seen_ends[day]) for day in old.days.with_data}
        for cut in filter(None, map(old.cuts.get, runs)):
            days = {day: self._moved(at, ends.get(day, {})) for day, at in cut.days.items()}
            new.cuts.put(replace(cut, barrier=cut.barrier.share(*self._share), days=days))
        partition, partitions = self._share
        for date in old.rejections.days():
            for page in old.rejections.pages(date, old.rejections.count(date)):
                new.rejections.add(date, page.filter(partition_of(mpan_numbers(page["mpan"]), partitions) == partition))

    def _renumbered(self, changes: int) -> int:
        return int(np.searchsorted(self._changes, changes))

    def _moved(self, at: DayCut, ends: dict[int, int]) -> DayCut:
        closed_at = at.knowledge.closed_at and self._renumbered(at.knowledge.closed_at)
        knowledge = Knowledge(self._renumbered(at.knowledge.changes), closed_at)
        return DayCut(knowledge, ends.get(at.journal_end, at.journal_end))

    def _copy_day(self, day: SettlementDay, seen_ends: set[int]) -> dict[int, int]:
        """Returns the new journal's end at each of the old one's."""
        old, new = self._old.days.state(day), self._new.days.state(day)
        ends = {PAGE_ENTRIES: new.journal.end}
        for first, end in pairwise(sorted({PAGE_ENTRIES, old.journal.end, *seen_ends})):
            for mpan_rows in chunks(self._mpan_rows):
                self._copy_entries(old, new, mpan_rows, first, end)
            ends[end] = new.journal.end
        return ends

    def _copy_entries(self, old: DayState, new: DayState, mpan_rows: Ints, first: int, end: int) -> None:
        mpan_rows = mpan_rows[old.latest.values[mpan_rows] >= first]
        spans = old.journal.read(old.latest.values[mpan_rows], end)
        spans = spans.where(spans["entry"] >= first)
        if len(spans):
            mpan_row = self._new.registry.rows_of(self._old.registry.mpans[mpan_rows])[spans["owner"]]
            new.hold(spans.tagged(mpan_row=mpan_row).take(np.argsort(mpan_row, kind="stable")))
