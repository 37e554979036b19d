"""Finds an MPAN's slot: its row in every array that has a row for each MPAN."""

import numpy as np

from mhhs.rules.days import Ints
from mhhs.rules.spans import Array


class MpanIndex:
    """Two sorted lists. New MPANs go to the short one, so that adding a few does not move millions."""

    def __init__(self, mpans: Ints) -> None:
        order = np.argsort(mpans).astype(np.int32)
        self._long: tuple[Ints, Array] = (mpans[order], order)
        self._short: tuple[Ints, Array] = (mpans[:0], order[:0])

    def slots(self, mpans: Ints) -> Ints:
        """The slot of each MPAN, or −1."""
        slots = np.full(len(mpans), -1)
        for known, their_slots in (self._long, self._short):
            if len(known):
                place = np.minimum(np.searchsorted(known, mpans), len(known) - 1)
                slots = np.where(known[place] == mpans, their_slots[place], slots)
        return slots

    def add(self, mpans: Ints, slots: Ints) -> None:
        """The MPANs are new and sorted."""
        self._short = _merged(self._short, (mpans, slots))
        if len(self._short[0]) * 8 > len(self._long[0]):
            self._long = _merged(self._long, self._short)
            self._short = (mpans[:0].copy(), self._long[1][:0].copy())


def _merged(old: tuple[Ints, Array], new: tuple[Ints, Array]) -> tuple[Ints, Array]:
    places = np.searchsorted(old[0], new[0])
    return np.insert(old[0], places, new[0]), np.insert(old[1], places, new[1])
