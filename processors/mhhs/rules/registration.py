"""Which registration is in force for a period.

An item's text is held as its number in a list of `Words`, and an MPAN's items as a row of such numbers.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import polars as pl

from mhhs.columns.arrays import Array, Ints, Mask, ranges, run_starts, translated
from mhhs.columns.spans import Spans
from mhhs.rules.codes import ENERGISED, HOST_DISTRIBUTORS, ITEM_ENDED
from mhhs.rules.days import DAY, SettlementDay, utc_noon

# A new item goes at the end.
ITEMS = (
    *("supplier", "data_service", "gsp_group", "distributor", "market_segment", "connection_type"),
    *("direction", "domestic", "status", "llf_id", "duos_tariff"),
)
NEEDED_ITEMS = ("supplier", "gsp_group", "market_segment", "connection_type", "direction", "status")

UNSET, ENDED = 0, 1
NEVER = np.iinfo(np.int64).min


class Words:
    """Numbers for texts. No text is `UNSET`, and the text that ends an item is `ENDED`."""

    def __init__(self, texts: Iterable[str | None] = (None, ITEM_ENDED)) -> None:
        self._numbers = {text: number for number, text in enumerate(texts)}
        self._series = pl.Series(dtype=pl.String)

    def __len__(self) -> int:
        return len(self._numbers)

    @property
    def texts(self) -> list[str | None]:
        return list(self._numbers)

    def find(self, text: str | None) -> int:
        return self._numbers.get(text, -1)

    def add(self, texts: Iterable[str | None]) -> Array:
        return np.array([self._numbers.setdefault(text, len(self._numbers)) for text in texts], np.int32)

    def spelt(self, numbers: Array) -> pl.Series:
        if len(self._series) != len(self):
            self._series = pl.Series([text or None for text in self._numbers], dtype=pl.String)
        return self._series[numbers]


@dataclass(frozen=True)
class Registrations:
    """The items in force, a row for each case."""

    items: Array
    words: Words

    def __getitem__(self, item: str) -> Array:
        return self.items[:, ITEMS.index(item)]

    def has(self, item: str) -> Mask:
        return self[item] > ENDED

    def equals(self, item: str, text: str) -> Mask:
        same: Mask = self[item] == self.words.find(text)
        return same

    @cached_property
    def registered(self) -> Mask:
        complete: Mask = np.logical_and.reduce([self.has(item) for item in NEEDED_ITEMS])
        return complete

    @property
    def energised(self) -> Mask:
        return self.registered & self.equals("status", ENERGISED)

    @property
    def incomplete(self) -> Mask:
        """Partly registered: neither yet to start, nor ended. A supplier alone is how the first day begins."""
        begun = np.logical_or.reduce([self.has(item) for item in NEEDED_ITEMS if item != "supplier"])
        ended = np.logical_or.reduce([self[item] == ENDED for item in NEEDED_ITEMS])
        partly: Mask = begun & ~ended & ~self.registered
        return partly

    def disagrees(self, imports: Mask, exports: Mask) -> Mask:
        """Whether a value sent as import or as export goes against the direction. A blank quantity never does."""
        return (imports & self.equals("direction", "E")) | (exports & self.equals("direction", "I"))

    def frame(self) -> pl.DataFrame:
        """The items as text. An MPAN with no distributor has its GSP group's host."""
        spelt, rows = self.words.spelt(np.concatenate([self[item] for item in ITEMS])), len(self[ITEMS[0]])
        texts = pl.DataFrame([spelt.slice(at * rows, rows).alias(item) for at, item in enumerate(ITEMS)])
        if texts["distributor"].has_nulls():
            texts = texts.with_columns(pl.col("distributor").fill_null(host_distributor()))
        return texts.hstack([pl.Series("registered", self.registered)])


@cache
def host_distributor() -> pl.Expr:
    return translated(pl.col("gsp_group"), HOST_DISTRIBUTORS)


@dataclass(frozen=True)
class Timelines:
    """The changes of some MPANs, sorted by MPAN, then by when each took effect, then by when it was received."""

    owner: Ints
    effective_from: Ints
    changes: Array

    @cached_property
    def in_force(self) -> Array:
        """All the items just after each change. Each item has its own timeline."""
        is_set = (self.changes != UNSET) | run_starts(self.owner)[:, None]
        last_set = np.maximum.accumulate(is_set * np.arange(len(self.owner), dtype=np.int32)[:, None], axis=0)
        return np.take_along_axis(self.changes, last_set, axis=0)

    def connected_from(self, owners: int) -> Ints:
        """When each MPAN's earliest connection type took effect, or `NEVER`."""
        return self._first_of(self._setting("connection_type"), owners)

    def connection_type_from(self, owners: int, day: SettlementDay) -> Ints:
        """When each MPAN's last connection type before the end of the day took effect, or `NEVER`."""
        rows = self._setting("connection_type")
        return self._first_of(rows[self.effective_from[rows] < day.end][::-1], owners)

    def stretches(self, day: SettlementDay) -> tuple[Ints, Ints, Array]:
        """MDS 4.4: cut the day wherever an MPAN's items may change. The supplier holds for the whole day.

        Returns whose each stretch is, when it starts, and its items.
        """
        owners = self.owner[run_starts(self.owner)]
        during = (self.effective_from > day.start) & (self.effective_from < day.end)
        fixed = sorted({day.start, -(-day.start // DAY) * DAY})  # and UTC midnight, for the data service
        owner = np.concatenate([np.repeat(owners, len(fixed)), self.owner[during]])
        start = np.concatenate([np.tile(fixed, len(owners)), self.effective_from[during]])
        order = np.lexsort((start, owner))
        owner, start = owner[order], start[order]

        items = self._at(owner, start, day)
        supplier, data_service = ITEMS.index("supplier"), ITEMS.index("data_service")
        items[:, supplier] = self._at(owner, np.full(len(owner), day.end - 1), day)[:, supplier]
        items[:, data_service] = self._at(owner, utc_noon(start + 1), day)[:, data_service]
        changed = run_starts(owner, *items.T)
        return owner[changed], start[changed], items[changed]

    def _setting(self, item: str) -> Ints:
        """The changes that give an item a value, and that no later one for the same instant has replaced."""
        values = self.changes[:, ITEMS.index(item)]
        rows = np.flatnonzero(values != UNSET)
        stands: Mask = np.roll(run_starts(self.owner[rows], self.effective_from[rows]), -1) & (values[rows] != ENDED)
        return rows[stands]

    def _first_of(self, rows: Ints, owners: int) -> Ints:
        rows = rows[run_starts(self.owner[rows])]
        instants = np.full(owners, NEVER)
        instants[self.owner[rows]] = self.effective_from[rows]
        return instants

    def _at(self, owner: Ints, instants: Ints, day: SettlementDay) -> Array:
        """The items that took effect at or before these instants, which lie within a day of `day`."""
        keys = _by_owner_and_time(self.owner, self.effective_from, day)
        row = np.searchsorted(keys, _by_owner_and_time(owner, instants, day), side="right") - 1
        found = (row >= 0) & (self.owner[row] == owner)
        items: Array = self.in_force[row] * found[:, None]
        return items


@dataclass(frozen=True)
class Stretches:
    """One day of some MPANs, cut into stretches with one registration each. Sorted by MPAN, then by start.

    A period belongs to the last stretch that started before its end. Every MPAN has one that starts with the day.
    `profile` is the number of the stretch's row of items, and `connected_from` has a row for each MPAN.
    """

    day: SettlementDay
    owner: Ints
    start: Ints
    profile: Array
    connected_from: Ints

    @cached_property
    def first_index(self) -> Ints:
        return (self.start - self.day.start) // self.day.step

    @cached_property
    def count(self) -> Ints:
        """How many of the day's periods each stretch has."""
        last_of_owner = np.roll(self.start == self.day.start, -1)
        return np.where(last_of_owner, self.day.periods, np.roll(self.first_index, -1)) - self.first_index

    def placed(self, spans: Spans) -> Spans:
        """MDS 4.5: spans with an `owner`, cut where its registration changes and tagged with the `profile` in force."""
        later = self.start > self.day.start
        if not later.any():
            return spans.tagged(profile=self.profile[spans["owner"]])
        first = np.flatnonzero(~later)
        changes = (np.diff(first, append=len(later)) - 1)[spans["owner"]]
        instants = self.start[ranges(first[spans["owner"]] + 1, changes)]
        pieces = spans.cut(np.repeat(np.arange(len(spans)), changes), instants)
        keys = _by_owner_and_time(self.owner, self.start, self.day)
        row = np.searchsorted(keys, _by_owner_and_time(pieces["owner"], pieces.first_end, self.day)) - 1
        return pieces.tagged(profile=self.profile[row])


def _by_owner_and_time(owner: Array, instants: Ints, day: SettlementDay) -> Ints:
    """One sortable number. Instants far from the day are drawn in, which keeps their order against those near it."""
    near: Ints = np.clip(instants - (day.start - 2 * DAY), 0, 5 * DAY)
    return owner.astype(np.int64) * (6 * DAY) + near
