"""One settlement day of one partition: its journal, what each MPAN has sent, and the running totals."""

from collections.abc import Iterator

import numpy as np

from mhhs.ledger.aggregates import Aggregates
from mhhs.ledger.columns import Column
from mhhs.ledger.journal import Journal
from mhhs.ledger.registry import Knowledge, Registry
from mhhs.ledger.store import Store
from mhhs.rules.days import Ints, Mask, SettlementDay
from mhhs.rules.holding import held
from mhhs.rules.spans import Array, Spans, ranges, run_starts

CHUNK_MPANS = 100_000
"""How many MPANs' values are in memory at once."""


def chunks(slots: Ints, size: int = CHUNK_MPANS) -> Iterator[Ints]:
    return (slots[first : first + size] for first in range(0, len(slots), size))


def book_name(day: SettlementDay) -> str:
    return f"day/{day.date}/{day.minutes}"


class Book:
    def __init__(self, store: Store, day: SettlementDay, registry: Registry) -> None:
        self.day, self._store, self._registry, self._name = day, store, registry, book_name(day)
        facts = store.fact(self._name)
        self.journal = Journal(store, self._name, day, *([facts["journal_end"]] if facts else []))
        self.aggregates = Aggregates(store, self._name, day, registry)
        self.knowledge = Knowledge(facts["changes"], facts["closed_at"]) if facts else Knowledge(0)
        """The registration that the aggregates reflect."""
        self.held_wh = np.array(facts["held_wh"] if facts else [0] * day.periods, np.int64)
        """A control total, kept apart from the aggregates."""
        self.has_data = bool(facts)
        # A row for each MPAN: its latest entry, a bit for each period with a value, and a bit for each quantity sent.
        words = -(-day.periods // 64)
        self.latest = Column(store, f"{self._name}/latest", np.uint32)
        self.coverage = Column(store, f"{self._name}/coverage", np.uint64, words)
        self.quantities = Column(store, f"{self._name}/quantities", np.uint8)
        self._bits_before = np.packbits(np.tri(day.periods + 1, 64 * words, -1, bool), 1, "little").view(np.uint64)

    @property
    def size_bytes(self) -> int:
        return self.latest.values.nbytes + self.coverage.values.nbytes + self.aggregates.size_bytes

    def complete(self, slots: Ints) -> Mask:
        whole: Mask = (self.coverage.values[slots] == self._bits_before[-1]).all(axis=1)
        return whole

    def covered(self, slots: Ints) -> Mask:
        """Whether each MPAN has a held value in each period."""
        return np.unpackbits(self.coverage.values[slots].view(np.uint8), 1, self.day.periods, "little").view(bool)

    def count_covered(self, slots: Ints, first_index: Ints, count: Ints) -> Ints:
        """How many of `count` periods, from the first, have a held value."""
        return _bits_set(self.coverage.values[slots] & self._bits(first_index, count))

    def follow(self, knowledge: Knowledge) -> None:
        """Bring the aggregates up to date with registration: the old contribution out, the new one in."""
        for column in (self.latest, self.coverage, self.quantities):
            column.grow_to(len(self._registry.mpans))
        if self.has_data and knowledge.changes > self.knowledge.changes:
            changed = self._registry.changed_since(self.knowledge.changes, self.day.end)
            for slots in chunks(changed[self.latest.values[changed] > 0]):
                values = held(self.journal.read(self.latest.values[slots], self.journal.end), self.day)
                self._count(values, slots, self.knowledge, -1)
                self._count(values, slots, knowledge, +1)
        self.knowledge = knowledge

    def hold(self, accepted: Spans) -> int:
        """Take accepted spans, grouped by `slot` and in the order received. Returns how many periods are newly held."""
        is_first = run_starts(accepted["slot"])
        firsts, slots = np.flatnonzero(is_first), accepted["slot"][is_first]
        accepted = accepted.tagged(owner=np.cumsum(is_first) - 1)
        bits = self._bits(self.day.index(accepted.first_end), accepted.count)
        before = self.coverage.values[slots]
        after = before | np.bitwise_or.reduceat(bits, firsts)
        gained = _bits_set(after) - _bits_set(before)
        contested = gained < np.add.reduceat(accepted.count, firsts)

        earlier = self.journal.read(self.latest.values[slots] * contested, self.journal.end)
        accepted = accepted.tagged(entry=self.journal.append(accepted, self.latest.values[slots]))
        self.latest.put(slots, accepted["entry"][np.roll(is_first, -1)])
        self.coverage.put(slots, after)
        sent = np.bitwise_or.reduceat(accepted["quantity"], firsts)
        self.quantities.put(slots, self.quantities.values[slots] | sent)
        self.has_data = True

        self._enter(accepted, slots, +1)
        if contested.any():
            rivals = accepted.where(contested[accepted["owner"]])
            self._enter(Spans.concatenated([held(earlier, self.day), rivals]), slots, -1)
            self._enter(held(Spans.concatenated([earlier, rivals]), self.day), slots, +1)
        return int(gained.sum())

    def save(self) -> None:
        if not self.has_data:
            return
        facts = {"journal_end": self.journal.end, "held_wh": self.held_wh.tolist(), **vars(self.knowledge)}
        self._store.put_fact(self._name, facts)
        self.aggregates.save()
        for column in (self.latest, self.coverage, self.quantities):
            column.save()

    def _bits(self, first_index: Ints, count: Ints) -> Array:
        bits: Array = self._bits_before[first_index + count] ^ self._bits_before[first_index]
        return bits

    def _enter(self, values: Spans, slots: Ints, sign: int) -> None:
        add = np.add if sign > 0 else np.subtract
        add.at(self.held_wh, ranges(self.day.index(values.first_end), values.count), values.wh)
        self._count(values, slots, self.knowledge, sign)

    def _count(self, values: Spans, slots: Ints, knowledge: Knowledge, sign: int) -> None:
        owners, owner = np.unique(values["owner"], return_inverse=True)
        stretches, _ = self._registry.stretches(slots[owners], self.day, knowledge)
        self.aggregates.add(stretches.placed(values.tagged(owner=owner)), sign)


def _bits_set(rows: Array) -> Ints:
    total: Ints = np.bitwise_count(rows).sum(axis=1, dtype=np.int64)
    return total
