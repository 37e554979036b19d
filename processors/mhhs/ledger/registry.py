"""Every registration change of a partition's MPANs, kept so that any earlier state of knowledge can be seen again."""

from copy import copy

import numpy as np
import polars as pl

from mhhs.columns.arrays import Array, Ints, Mask, distinct, run_starts, stable_order
from mhhs.ledger.index import SortedIndex
from mhhs.ledger.storage.arrays import Column, DistinctRows
from mhhs.ledger.storage.pages import PageStore
from mhhs.protocol.inputs import RegistrationChanges
from mhhs.rules.closure import Knowledge
from mhhs.rules.codes import AS_BEFORE_DISCONNECTION, DIRECTIONS, UNDEFINED
from mhhs.rules.days import DAY, SettlementDay
from mhhs.rules.registration import ITEMS, NEVER, Registrations, Stretches, Timelines, Words
from mhhs.rules.undated import DATED, Changes

UNNAMED_ITEMS = ITEMS[:11]
"""The items of release 0.1, which did not store their names."""

UNKNOWN = 0
"""The profile of an MPAN that has no change in view."""


class Registry:
    """Changes are only ever added. A profile is a distinct row of items; millions of MPANs share few of them."""

    def __init__(self, store: PageStore) -> None:
        self._store = store
        self.words = Words(texts) if (texts := store.fact("words", list[str | None])) else Words()
        self._saved_words = len(self.words)
        self._profiles = DistinctRows(store, "registry/profiles", ITEMS, UNNAMED_ITEMS)
        self._profiles.numbers(np.full((1, len(ITEMS)), 0))
        # A row for each change. `previous` chains the changes of one MPAN, counting from 1.
        self._mpan_row = Column(store, "registry/slot", np.int32)
        self._effective_from = Column(store, "registry/effective_from", np.int64)
        self._received_at = Column(store, "registry/received_at", np.int64)
        self._change = Column(store, "registry/change", np.int32)
        self._disputed = Column(store, "registry/disputed", np.bool_)
        self._previous = Column(store, "registry/previous", np.uint32)
        self._stated_at = Column(store, "registry/stated_at", np.int64)  # ends at the last undated change
        # A row for each MPAN. It has the profile `final` from `final_from` on, which spares most look-ups the chain.
        self._mpan = Column(store, "registry/mpan", np.int64)
        self._latest = Column(store, "registry/latest", np.uint32)
        self._final = Column(store, "registry/final", np.int32)
        self._final_from = Column(store, "registry/final_from", np.int64)
        self._index = SortedIndex(self._mpan.values)

    @property
    def mpans(self) -> Ints:
        return self._mpan.values

    @property
    def changes(self) -> int:
        return len(self._mpan_row)

    def rows_of(self, mpans: Ints) -> Ints:
        """Each MPAN's row in every array that has a row for each MPAN, or −1."""
        return self._index.rows(mpans)

    def registrations(self, profiles: Array | None = None) -> Registrations:
        """The items of these profiles, or of all."""
        items = self._profiles.column.values
        return Registrations(items if profiles is None else items.take(profiles, axis=0), self.words)

    def changed_since(self, changes: int, before: int) -> Ints:
        """The MPANs with a change after the first `changes` that may bear on the time before an instant."""
        bears = self._effective_from.values[changes:] < before
        if len(self._stated_at):  # a later direction can move the date that an undated one is given
            bears |= self.registrations().has("direction")[self._change.values[changes:]]
        return distinct(self._mpan_row.values[changes:][bears]).astype(np.int64)

    def with_guessed_dates(self) -> Ints:
        """The MPANs that may have a `Guess`: those with an undated supplier, or undated items and both directions."""
        undated = np.flatnonzero(self._stated_at.values)
        if not len(undated):
            return undated
        profiles, mpan_row, change = self.registrations(), self._mpan_row.values, self._change.values
        imports, exports = (mpan_row[profiles.equals("direction", way)[change]] for way in DIRECTIONS)
        both_ways = np.intersect1d(imports, exports)
        presumed = mpan_row[undated][profiles.has("supplier")[change[undated]]]
        return np.union1d(presumed, np.intersect1d(both_ways, mpan_row[undated])).astype(np.int64)

    def add(self, changes: RegistrationChanges) -> None:
        order = stable_order(changes.mpan)
        mpan, effective_from = changes.mpan[order], changes.effective_from[order]
        is_first = run_starts(mpan)
        mpan_rows = self._mpan_rows_made(mpan[is_first])
        mpan_row = mpan_rows[np.cumsum(is_first) - 1]
        rows = self._mpan_row.append(mpan_row)
        self._effective_from.append(effective_from)
        self._received_at.append(changes.received_at[order])
        self._change.append(self._profiles.numbers(self._numbered(changes.items))[changes.item_row[order]])
        self._disputed.append(changes.disputed[order])
        if changes.stated_at is not None and changes.stated_at.any():
            self._stated_at.grow_to(self.changes)
            self._stated_at.put(rows, changes.stated_at[order])
        self._previous.append(np.where(is_first, self._latest.values[mpan_row], rows))
        is_last = np.roll(is_first, -1)
        self._latest.put(mpan_rows, rows[is_last] + 1)
        self._final.put(mpan_rows, self._change.values[rows[is_last]])
        self._final_from.put(mpan_rows, effective_from[is_last])
        reconnected = self.registrations().equals("status", AS_BEFORE_DISCONNECTION)[self._final.values[mpan_rows]]
        if self.words.find(AS_BEFORE_DISCONNECTION) >= 0:
            self.words.add([UNDEFINED])
        self._merge_changes(mpan_rows[(self._previous.values[rows[is_last]] > 0) | reconnected])

    def as_received(self, rows: Ints) -> RegistrationChanges:
        """These changes, as a block that another registry can add."""
        profiles, which = np.unique(self._change.values[rows], return_inverse=True)
        texts = pl.Series(self.words.texts, dtype=pl.String)
        items = {name: texts.gather(n) for name, n in zip(ITEMS, self.registrations(profiles).items.T, strict=True)}
        return RegistrationChanges(
            items=pl.DataFrame(items),
            mpan=self.mpans[self._mpan_row.values[rows]],
            effective_from=self._effective_from.values[rows],
            received_at=self._received_at.values[rows],
            disputed=self._disputed.values[rows],
            item_row=which,
            stated_at=self._stated(rows),
        )

    def changes_to(self, mpan_rows: Ints) -> Ints:
        """The rows of these MPANs' changes, in the order received."""
        return np.flatnonzero(np.isin(self._mpan_row.values, mpan_rows))

    def stretches(
        self, mpan_rows: Ints, day: SettlementDay, knowledge: Knowledge, received_by: Ints | None = None
    ) -> tuple[Stretches, Mask]:
        """The day of each MPAN, and whether its MPAN is known. Changes after a MPAN's `received_by` are hidden."""
        known = mpan_rows >= 0
        profile, connected_from = np.full(len(mpan_rows), UNKNOWN, np.int32), np.full(len(mpan_rows), NEVER)
        owner, start = np.arange(len(mpan_rows)), np.full(len(mpan_rows), day.start)
        if not known.any():
            return Stretches(day, owner, start, profile, connected_from), known
        latest = self._latest.values[mpan_rows]
        steady = known & (latest <= knowledge.undisputed) & (self._final_from.values[mpan_rows] <= day.start - DAY // 2)
        if received_by is not None:
            steady &= self._received_at.values[latest - 1] <= received_by
        profile = np.where(steady, self._final.values[mpan_rows], profile)
        others = np.flatnonzero(known & ~steady)
        if len(others):
            timelines = self.timelines(
                mpan_rows[others], knowledge, None if received_by is None else received_by[others]
            )
            connected_from[others] = timelines.connected_from(len(others))
            whose, starts, items = timelines.stretches(day)
            whose, profiles, first = others[whose], self._profiles.numbers(items), starts == day.start
            known[others] = False
            known[whose] = True
            profile[whose[first]] = profiles[first]
            after = whose[~first] + 1
            owner, start = np.insert(owner, after, whose[~first]), np.insert(start, after, starts[~first])
            profile = np.insert(profile, after, profiles[~first])
        return Stretches(day, owner, start, profile, connected_from), known

    def timelines(self, mpan_rows: Ints, knowledge: Knowledge, received_by: Ints | None = None) -> Timelines:
        return self.in_view(mpan_rows, knowledge, received_by).timelines()

    def in_view(self, mpan_rows: Ints, knowledge: Knowledge, received_by: Ints | None = None) -> Changes:
        """The changes in view. Their `owner` is a place in `mpan_rows`."""
        owners, rows = [np.arange(len(mpan_rows))], [self._latest.values[mpan_rows].astype(np.int64) - 1]
        while len(rows[-1]):
            previous = self._previous.values[rows[-1]].astype(np.int64) - 1
            owners.append(owners[-1][previous >= 0])
            rows.append(previous[previous >= 0])
        owner, row = np.concatenate(owners), np.concatenate(rows)
        in_view = knowledge.includes(row, self._disputed.values[row])
        if received_by is not None:
            in_view &= self._received_at.values[row] <= received_by[owner]
        owner, row = owner[in_view], row[in_view]
        received = np.lexsort((row, self._received_at.values[row]))
        arrival = np.lexsort((self._effective_from.values[row[received]], owner[received]))
        owner, row = owner[received[arrival]], row[received[arrival]]
        items = self.registrations(self._change.values[row]).items
        return Changes(owner, self._effective_from.values[row], self._stated(row), arrival, items, self.words)

    def connection_type_from(self, mpans: Ints, day: SettlementDay, knowledge: Knowledge) -> pl.Series:
        """When each MPAN's connection type at the end of the day took effect."""
        mpan_rows = self.rows_of(mpans)
        since = np.full(len(mpans), NEVER)
        if (mpan_rows >= 0).any():
            since[mpan_rows >= 0] = self.timelines(mpan_rows[mpan_rows >= 0], knowledge).connection_type_from(
                (mpan_rows >= 0).sum(), day
            )
        return pl.Series("connection_type_from", since).replace(NEVER, None).cast(pl.Datetime("us", "UTC"))

    def for_a_reader(self) -> "Registry":
        """A copy for another thread to read, which is far quicker and smaller than loading one."""
        other = copy(self)
        other.words, other._profiles, other._index = (
            Words(self.words.texts),
            self._profiles.for_a_reader(),
            copy(self._index),
        )
        rewritten = (self._latest, self._final, self._final_from)
        for name, column in vars(self).items():
            if isinstance(column, Column):
                setattr(other, name, column.for_a_reader(only_grows=column not in rewritten))
        return other

    def save(self) -> None:
        if self._saved_words != len(self.words):
            self._store.put_fact("words", self.words.texts)
            self._saved_words = len(self.words)
        for column in (value for value in vars(self).values() if isinstance(value, Column | DistinctRows)):
            column.save()

    def _stated(self, rows: Ints) -> Ints:
        stated_at, stored = np.full(len(rows), DATED), rows < len(self._stated_at)
        stated_at[stored] = self._stated_at.values[rows[stored]]
        return stated_at

    def _mpan_rows_made(self, mpans: Ints) -> Ints:
        mpan_rows = self.rows_of(mpans)
        new = mpan_rows < 0
        mpan_rows[new] = self._mpan.append(mpans[new])
        self._index.add(mpans[new], mpan_rows[new])
        for column in (self._latest, self._final, self._final_from):
            column.grow_to(len(self._mpan))
        return mpan_rows

    def _numbered(self, items: pl.DataFrame) -> Array:
        columns = []
        for texts in items.match_to_schema(dict.fromkeys(ITEMS, pl.String), missing_columns="insert"):
            known = texts.drop_nulls().unique().sort()
            place = texts.cast(pl.Enum(known)).to_physical().cast(pl.Int64).fill_null(-1)
            columns.append(np.append(self.words.add(known), 0)[place.to_numpy()])
        return np.column_stack(columns)

    def _merge_changes(self, mpan_rows: Ints) -> None:
        timelines = self.timelines(mpan_rows, Knowledge(self.changes))
        is_last = np.roll(run_starts(timelines.owner), -1)
        self._final.put(mpan_rows, self._profiles.numbers(timelines.in_force[is_last]))
        self._final_from.put(mpan_rows, timelines.effective_from[is_last])
