"""Moving to more partitions: a new store that holds some of an old one's MPANs, as if it had only ever had those."""

from collections import defaultdict
from contextlib import closing
from datetime import date
from itertools import pairwise
from pathlib import Path

import numpy as np

from mhhs import blocks
from mhhs.ledger.book import Book, chunks
from mhhs.ledger.journal import PAGE_ENTRIES
from mhhs.ledger.partition import Partition
from mhhs.ledger.store import Store
from mhhs.readings import mpan_numbers, partition_of
from mhhs.rules.days import Ints, SettlementDay

_FOR_EVERY_PARTITION = ("words", "parameters", "participants", "position", "seen")


def split_off(source: Path, target: Path, partition: int, partitions: int) -> None:
    """`partitions` must be a multiple of the old count, so that all of this partition's MPANs are in the one source."""
    with closing(Store(source, durable=False)) as old, closing(Store(target, durable=False)) as new:
        parent, parents = old.fact("partition")
        assert partitions % parents == 0 and partition % parents == parent
        new.put_fact("partition", [partition, partitions])
        inherited = (*_FOR_EVERY_PARTITION, *(["tallies"] if partition == parent else []))
        for name in old.fact_names():
            if name.partition("/")[0] in inherited:
                new.put_fact(name, old.fact(name))
        _Split(Partition(old), new, partition, partitions).copy()
        new.commit()


class _Split:
    """A cut is a count of changes and a place in each journal. Copying pauses at each, so that it can be renumbered."""

    def __init__(self, old: Partition, store: Store, partition: int, partitions: int) -> None:
        self._old, self._share = old, (partition, partitions)
        self._slots = np.flatnonzero(partition_of(old.registry.mpans, partitions) == partition)
        self._changes = old.registry.changes_to(self._slots)
        names = old.store.fact_names()
        runs = [name.removeprefix("seen/") for name in names if name.startswith("seen/")]
        self._cuts = {run: facts for run in runs if (facts := old.store.fact(f"day/{run}"))}
        self._rejected_days = [name.split("/")[1] for name in names if name.endswith("/rejections")]
        self._shelf = old.store.fact("shelf", {"closed": {}, "forgotten": []})
        closed = {day: self._renumbered(changes) for day, changes in self._shelf["closed"].items()}
        store.put_fact("shelf", self._shelf | {"days": [], "closed": closed})
        self._new = Partition(store)

    def copy(self) -> None:
        seen_changes = {0, self._old.registry.changes, *self._shelf["closed"].values()}
        seen_ends: dict[SettlementDay, set[int]] = defaultdict(set)
        for cut in self._cuts.values():
            for day, minutes, changes, _, journal_end in cut["days"]:
                seen_changes.add(changes)
                seen_ends[SettlementDay(date.fromisoformat(day), minutes)].add(journal_end)
        for first, end in pairwise(np.searchsorted(self._changes, sorted(seen_changes))):
            for rows in chunks(self._changes[first:end]):
                self._new.take_registrations(self._old.registry.as_received(rows))
        ends = {(str(day.date), day.minutes): self._copy_day(day, seen_ends[day]) for day in self._old.shelf.days}
        for run in self._cuts:
            self._copy_cut(run, ends)
        for day in self._rejected_days:
            self._copy_rejections(f"day/{day}/rejections")
        self._new.save()

    def _renumbered(self, changes: int | None) -> int | None:
        return None if changes is None else int(np.searchsorted(self._changes, changes))

    def _copy_day(self, day: SettlementDay, seen_ends: set[int]) -> dict[int, int]:
        """Returns the new journal's end at each of the old one's."""
        old, new = self._old.shelf.book(day), self._new.shelf.book(day)
        ends = {PAGE_ENTRIES: new.journal.end}
        for first, end in pairwise(sorted({PAGE_ENTRIES, old.journal.end, *seen_ends})):
            for slots in chunks(self._slots):
                self._copy_entries(old, new, slots, first, end)
            ends[end] = new.journal.end
        return ends

    def _copy_entries(self, old: Book, new: Book, slots: Ints, first: int, end: int) -> None:
        slots = slots[old.latest.values[slots] >= first]
        spans = old.journal.read(old.latest.values[slots], end)
        spans = spans.where(spans["entry"] >= first)
        if len(spans):
            slot = self._new.registry.slots(self._old.registry.mpans[slots])[spans["owner"]]
            new.hold(spans.tagged(slot=slot).take(np.argsort(slot, kind="stable")))

    def _copy_cut(self, run: str, ends: dict[tuple[str, int], dict[int, int]]) -> None:
        days = [
            (
                day,
                minutes,
                self._renumbered(changes),
                self._renumbered(closed_at),
                ends.get((day, minutes), {}).get(end, end),
            )
            for day, minutes, changes, closed_at, end in self._cuts[run]["days"]
        ]
        self._new.store.put_fact(f"day/{run}", self._cuts[run] | {"days": days})
        barrier = self._old.cut(run).barrier.share(*self._share)
        self._new.store.put_pages(f"day/{run}", [(0, blocks.encode(barrier.block()))])

    def _copy_rejections(self, name: str) -> None:
        partition, partitions = self._share
        self._new.store.put_fact(name, self._old.store.fact(name))
        for number, page in self._old.store.all_pages(name):
            block = blocks.decode(page)
            rows = block.tables["rejections"]
            block.tables["rejections"] = rows.filter(partition_of(mpan_numbers(rows["mpan"]), partitions) == partition)
            self._new.store.put_pages(name, [(number, blocks.encode(block))])
