"""One settlement day of one partition: its journal, what each MPAN has sent, and the running totals."""

import msgspec
import numpy as np

from mhhs.columns.arrays import Array, Ints, Mask, add_to_ranges, chunks, numbered, run_starts
from mhhs.columns.spans import Spans
from mhhs.ledger.aggregates import Aggregates
from mhhs.ledger.journal import Journal
from mhhs.ledger.registry import Registry
from mhhs.ledger.storage.arrays import Column
from mhhs.ledger.storage.pages import PageStore
from mhhs.rules.closure import Knowledge
from mhhs.rules.days import SettlementDay
from mhhs.rules.holding import held


class DayFacts(msgspec.Struct):
    journal_end: int
    held_wh: list[int]
    changes: int
    closed_at: int | None


def state_name(day: SettlementDay) -> str:
    return f"day/{day.date}/{day.minutes}"


def latest_entries(store: PageStore, day: SettlementDay) -> Column:
    return Column(store, f"{state_name(day)}/latest", np.uint32)


class DayState:
    def __init__(self, store: PageStore, day: SettlementDay, registry: Registry) -> None:
        self.day, self._store, self._registry, self._name = day, store, registry, state_name(day)
        facts = store.fact(self._name, DayFacts)
        self.journal = Journal(store, self._name, day, *([facts.journal_end] if facts else []))
        self.aggregates = Aggregates(store, self._name, day, registry)
        self.knowledge = Knowledge(facts.changes, facts.closed_at) if facts else Knowledge(0)
        """The registration that the aggregates reflect."""
        self.held_wh = np.array(facts.held_wh if facts else [0] * day.periods, np.int64)
        """A control total, kept apart from the aggregates."""
        self.has_data = bool(facts)
        # A row for each MPAN: its latest entry, a bit for each period with a value, and a bit for each quantity sent.
        words = -(-day.periods // 64)
        self.latest = latest_entries(store, day)
        self.coverage = Column(store, f"{self._name}/coverage", np.uint64, words)
        self.quantities = Column(store, f"{self._name}/quantities", np.uint8)
        self._bits_before = np.packbits(np.tri(day.periods + 1, 64 * words, -1, bool), 1, "little").view(np.uint64)

    @property
    def size_bytes(self) -> int:
        return self.latest.values.nbytes + self.coverage.values.nbytes + self.aggregates.size_bytes

    @property
    def facts(self) -> DayFacts:
        return DayFacts(self.journal.end, self.held_wh.tolist(), self.knowledge.changes, self.knowledge.closed_at)

    def complete(self, mpan_rows: Ints) -> Mask:
        whole: Mask = (self.coverage.values[mpan_rows] == self._bits_before[-1]).all(axis=1)
        return whole

    def covered(self, mpan_rows: Ints) -> Mask:
        """Whether each MPAN has a held value in each period."""
        return np.unpackbits(self.coverage.values[mpan_rows].view(np.uint8), 1, self.day.periods, "little").view(bool)

    def count_covered(self, mpan_rows: Ints, first_index: Ints, count: Ints) -> Ints:
        """How many of `count` periods, from the first, have a held value."""
        return _bits_set(self.coverage.values[mpan_rows] & self._bits(first_index, count))

    def follow(self, knowledge: Knowledge) -> None:
        """Bring the aggregates up to date with registration: the old contribution out, the new one in."""
        for column in (self.latest, self.coverage, self.quantities):
            column.grow_to(len(self._registry.mpans))
        if self.has_data and knowledge.changes > self.knowledge.changes:
            changed = self._registry.changed_since(self.knowledge.changes, self.day.end)
            for mpan_rows in chunks(changed[self.latest.values[changed] > 0]):
                values = held(self.journal.read(self.latest.values[mpan_rows], self.journal.end), self.day)
                self._count(values, mpan_rows, self.knowledge, -1)
                self._count(values, mpan_rows, knowledge, +1)
        self.knowledge = knowledge

    def hold(self, accepted: Spans) -> int:
        """Take spans, grouped by `mpan_row` and in the order received. Returns how many periods are newly held."""
        is_first = run_starts(accepted["mpan_row"])
        firsts, mpan_rows = np.flatnonzero(is_first), accepted["mpan_row"][is_first]
        accepted = accepted.tagged(owner=np.cumsum(is_first) - 1)
        bits = self._bits(self.day.index(accepted.first_end), accepted.count)
        before = self.coverage.values[mpan_rows]
        after = before | np.bitwise_or.reduceat(bits, firsts)
        gained = _bits_set(after) - _bits_set(before)
        contested = gained < np.add.reduceat(accepted.count, firsts)

        earlier = self.journal.read(self.latest.values[mpan_rows] * contested, self.journal.end)
        accepted = accepted.tagged(entry=self.journal.append(accepted, self.latest.values[mpan_rows]))
        self.latest.put(mpan_rows, accepted["entry"][np.roll(is_first, -1)])
        self.coverage.put(mpan_rows, after)
        sent = np.bitwise_or.reduceat(accepted["quantity"], firsts)
        self.quantities.put(mpan_rows, self.quantities.values[mpan_rows] | sent)
        self.has_data = True

        self._enter(accepted, mpan_rows, +1)
        if contested.any():
            rivals = accepted.where(contested[accepted["owner"]])
            self._enter(Spans.concatenated([held(earlier, self.day), rivals]), mpan_rows, -1)
            self._enter(held(Spans.concatenated([earlier, rivals]), self.day), mpan_rows, +1)
        return int(gained.sum())

    def save(self) -> None:
        if not self.has_data:
            return
        self._store.put_fact(self._name, self.facts)
        self.aggregates.save()
        for column in (self.latest, self.coverage, self.quantities):
            column.save()

    def _bits(self, first_index: Ints, count: Ints) -> Array:
        bits: Array = self._bits_before[first_index + count] ^ self._bits_before[first_index]
        return bits

    def _enter(self, values: Spans, mpan_rows: Ints, sign: int) -> None:
        add_to_ranges(self.held_wh, self.day.index(values.first_end), values.bounds, values.wh, sign)
        self._count(values, mpan_rows, self.knowledge, sign)

    def _count(self, values: Spans, mpan_rows: Ints, knowledge: Knowledge, sign: int) -> None:
        first, owner = numbered(values["owner"])
        stretches, _ = self._registry.stretches(mpan_rows[values["owner"][first]], self.day, knowledge)
        self.aggregates.add(stretches.placed(values.tagged(owner=owner)), sign)


def _bits_set(rows: Array) -> Ints:
    total: Ints = np.bitwise_count(rows).sum(axis=1, dtype=np.int64)
    return total
