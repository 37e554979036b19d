"""Finds the row that belongs to each of many keys at once."""

import numpy as np

from mhhs.columns.arrays import Array, Ints


class SortedIndex:
    """Two sorted lists. New keys go to the short one, so that adding a few does not move millions."""

    def __init__(self, keys: Ints) -> None:
        order = np.argsort(keys).astype(np.int32)
        self._long: tuple[Ints, Array] = (keys[order], order)
        self._short: tuple[Ints, Array] = (keys[:0], order[:0])

    def rows(self, keys: Ints) -> Ints:
        """The row of each key, or −1."""
        rows = np.full(len(keys), -1)
        for known, their_rows in (self._long, self._short):
            if len(known):
                place = np.minimum(np.searchsorted(known, keys), len(known) - 1)
                rows = np.where(known[place] == keys, their_rows[place], rows)
        return rows

    def add(self, keys: Ints, rows: Ints) -> None:
        """The keys are new and sorted."""
        self._short = _merged(self._short, (keys, rows))
        if len(self._short[0]) * 8 > len(self._long[0]):
            self._long = _merged(self._long, self._short)
            self._short = (keys[:0].copy(), self._long[1][:0].copy())


def _merged(old: tuple[Ints, Array], new: tuple[Ints, Array]) -> tuple[Ints, Array]:
    if not len(old[0]):
        return new[0].copy(), new[1].astype(old[1].dtype)
    places = np.searchsorted(old[0], new[0])
    return np.insert(old[0], places, new[0]), np.insert(old[1], places, new[1])
