"""Registration items that come with no date of their own, as several do in DIP messages.

The statements are silent on these. A change with a `stated_at` says what was so at that instant, and its
`effective_from` is only the likeliest start.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mhhs.columns.arrays import Array, Ints, Mask, run_starts
from mhhs.rules.codes import AS_BEFORE_DISCONNECTION, DISCONNECTED, UNDEFINED
from mhhs.rules.days import DAY, SettlementDay
from mhhs.rules.registration import ITEMS, UNSET, Timelines, Words

DATED = 0
"""The `stated_at` of a change whose date is its own."""

SAME_EVENT = 7 * DAY
"""A dated change this shortly before an undated one is taken to be the same event, better told."""

_SUPPLIER, _DIRECTION, _STATUS = map(ITEMS.index, ("supplier", "direction", "status"))


class Guess(NamedTuple):
    """The date that an undated supplier or direction was given."""

    owner: int
    item: str
    value: int
    taken: int
    stated_at: int


class _Direction(NamedTuple):
    taken: int
    value: int
    row: int
    is_guess: bool = False


@dataclass(frozen=True)
class Changes:
    """Changes as they were sent, in the order of `Timelines`. `arrival` rises in the order of receipt."""

    owner: Ints
    effective_from: Ints
    stated_at: Ints
    arrival: Ints
    items: Array
    words: Words

    def timelines(self) -> Timelines:
        """With a date for every item, and a status for every reconnection."""
        owner, start, items = self.owner, self.effective_from, self.items.copy()
        if self.stated_at.any():
            items[self._outranked()] = UNSET
            for rows in self._with_two_directions():
                items[rows, _DIRECTION] = UNSET
            if directions := [one for rows in self._with_two_directions() for one in self._directions(rows)]:
                taken, value, row = np.array([(one.taken, one.value, one.row) for one in directions]).T
                added = np.zeros((len(row), len(ITEMS)), items.dtype)
                added[:, _DIRECTION] = value
                owner, start = np.append(owner, owner[row]), np.append(start, taken)
                order = np.lexsort((start, owner))
                owner, start, items = owner[order], start[order], np.vstack([items, added])[order]
        _reconnect(owner, items[:, _STATUS], self.words)
        return Timelines(owner, start, items)

    def guesses(self, day: SettlementDay) -> Iterator[Guess]:
        """The dates that bear on a day: of its supplier, and of a direction that may have changed on either side."""
        suppliers = np.flatnonzero((self.items[:, _SUPPLIER] != UNSET) & ~self._outranked()[:, _SUPPLIER])
        latest_first = suppliers[self.effective_from[suppliers] < day.end][::-1]
        in_force = latest_first[run_starts(self.owner[latest_first])]
        for row in in_force[self.stated_at[in_force] != DATED]:
            value, taken = self.items[row, _SUPPLIER], self.effective_from[row]
            yield Guess(self.owner[row], "supplier", value, taken, self.stated_at[row])
        for rows in self._with_two_directions():
            for taken, value, row, is_guess in self._directions(rows):
                if is_guess and self.effective_from[row] < day.end and day.start < self._held_by(row):
                    yield Guess(self.owner[row], "direction", value, taken, self.stated_at[row])

    def _outranked(self) -> Mask:
        """An undated item gives way to the dated one before it, if that is recent or was received later."""
        undated = self.stated_at != DATED
        outranked = np.zeros(self.items.shape, bool)
        for item in {*np.flatnonzero(self.items[undated].any(axis=0))} - {_DIRECTION}:
            dated, found = _last(self.owner, (self.items[:, item] != UNSET) & ~undated)
            recent = self.effective_from - self.effective_from[dated] <= SAME_EVENT
            outranked[:, item] = undated & found & (recent | (self.arrival[dated] > self.arrival))
        return outranked

    def _with_two_directions(self) -> Iterator[Ints]:
        """The changes of direction of each MPAN for which their dates matter, and not all are known. These are few."""
        rows = np.flatnonzero(self.items[:, _DIRECTION])
        owner, value = self.owner[rows], self.items[rows, _DIRECTION]
        turns = run_starts(owner, value) & ~run_starts(owner)
        for one in np.intersect1d(owner[turns], owner[self.stated_at[rows] != DATED]):
            yield rows[np.searchsorted(owner, one) : np.searchsorted(owner, one, side="right")]

    def _directions(self, rows: Ints) -> list[_Direction]:
        """One MPAN's directions. An undated one never rewrites another: it then counts from when it was stated."""
        rows = rows[np.argsort(self.arrival[rows])]
        undated = self.stated_at[rows] != DATED
        rows[undated] = rows[undated][np.argsort(self.stated_at[rows[undated]], kind="stable")]
        known: list[_Direction] = []
        for row in rows:
            new = _Direction(self.effective_from[row], self.items[row, _DIRECTION], row)
            held = [one for one in known if one.taken <= self._held_by(row)]
            if self.stated_at[row] == DATED:
                known = [*(one for one in known if not self._is_dated_by(one, new)), new]
            elif held and held[-1].value != new.value:
                taken = new.taken if new.taken > held[-1].taken else self._held_by(row)
                known.append(new._replace(taken=taken, is_guess=True))
            elif not held or (new.taken < held[0].taken and new.value == held[0].value):
                known.append(new)
            known.sort(key=lambda one: one.taken)
        return known

    def _is_dated_by(self, guess: _Direction, dated: _Direction) -> bool:
        return guess.is_guess and guess.value == dated.value and dated.taken >= self.effective_from[guess.row]

    def _held_by(self, row: int) -> int:
        """The instant by which an undated change had certainly taken effect."""
        return int(max(self.effective_from[row], self.stated_at[row]))


def _reconnect(owner: Ints, statuses: Array, words: Words) -> None:
    """A reconnection brings back the last status that was not a disconnection. With none, the status is undefined."""
    reconnects = statuses == words.find(AS_BEFORE_DISCONNECTION)
    if reconnects.any():
        before, found = _last(owner, (statuses != UNSET) & (statuses != words.find(DISCONNECTED)) & ~reconnects)
        statuses[reconnects] = np.where(found, statuses[before], words.find(UNDEFINED))[reconnects]


def _last(owner: Ints, wanted: Mask) -> tuple[Ints, Mask]:
    """For each row: its owner's last wanted row up to it, and whether there is one."""
    row = np.maximum.accumulate(np.arange(len(owner)) * wanted)
    return row, wanted[row] & (owner[row] == owner)
