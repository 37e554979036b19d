"""Finds a few rows that add up to a difference, to the watt-hour in every period.

A row and the difference each have the periods' energy, and then any counts. Rows are compared by a hash that adds up as
they do, so one row is a look-up, and a pair is a look-up for each row. For three, the rows that most resemble the
difference are tried in turn as the first.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from math import comb, log2

import numpy as np

from mhhs.columns.arrays import Array, Ints, Mask

SPARE_BITS = 10
"""Beyond what it takes to single out some rows, so that chance would give such a fit once in a thousand times."""

_FILTER_BITS = 22
_SAMPLE_ROWS = 2_000

Alike = tuple[Ints, int]
"""Some identical rows, and how many of them are needed."""


@dataclass(frozen=True)
class Fit:
    ways: list[list[Alike]]
    """Each way of making the difference."""
    periods: Mask | None = None
    """If the one row fits in only these."""
    is_whole: bool = True


@cache
def _multipliers(width: int) -> Array:
    odd: Array = np.random.default_rng(0).integers(0, 2**64, width, np.uint64) | np.uint64(1)
    return odd


def _hashes(rows: Ints) -> Array:
    hashes: Array = rows.view(np.uint64) @ _multipliers(rows.shape[1])
    return hashes


def resemblance(rows: Array, target: Array) -> Array:
    """The cosine, once the shape that all the rows share has been taken out."""
    units = rows.astype(np.float32)
    units /= np.linalg.norm(units, axis=1, keepdims=True) + 1e-9
    sample = units[:: max(1, len(units) // _SAMPLE_ROWS)].astype(np.float64)
    sizes, axes = np.linalg.eigh(sample.T @ sample / len(sample))
    whitening = (axes / np.sqrt(np.maximum(sizes, 0) + 1e-4)).astype(np.float32)
    whitened = units @ whitening
    cosines: Array = whitened @ (target @ whitening).astype(np.float32) / (np.linalg.norm(whitened, axis=1) + 1e-9)
    return cosines


class Fingerprints:
    def __init__(self, rows: Ints, owners: Ints, periods: int) -> None:
        """No owner gives more than one row to a fit."""
        self._rows, self._owners, self._periods = rows, owners, periods
        self._hashes, self._first, self._kind = np.unique(_hashes(rows), return_index=True, return_inverse=True)

    def search(self, target: Ints, look_ups: int) -> Fit | None:
        """The fewest rows that make the whole of it. A plain difference can be made in too many ways to tell."""
        if not len(self._rows):
            return None
        wanted, choice_bits = _hashes(target[None]), log2(len(self._hashes))
        bits = sum(log2(1 + value) for value in {*np.abs(target[: self._periods]).tolist()})
        ways = self._checked([(kind,) for kind in self._among(wanted)[1].tolist()], target)
        is_open_to_doubt = len(target) == self._periods and bits < choice_bits + SPARE_BITS
        if is_open_to_doubt if ways else bits > choice_bits + 4:
            ways += self._checked(list(self._pairs(wanted)), target)
        if not ways and bits > 2 * choice_bits + 4:
            ways = self._triples(wanted, target, max(1, look_ups // len(self._hashes)))
        return Fit(ways) if ways else None

    def search_some_periods(self, target: Ints) -> Fit | None:
        """The row that makes the difference exactly in the most periods, if that is too many for chance."""
        if not len(self._rows):
            return None
        wanted = target.reshape(-1, self._periods)
        differs = wanted.any(axis=0)
        equal = (self._rows[self._first].reshape(len(self._first), *wanted.shape) == wanted).all(axis=1) & differs
        fits = equal[np.argmax(equal.sum(axis=1))]
        same = np.flatnonzero((equal == fits).all(axis=1))
        size = np.abs(wanted[0, fits])
        chance = np.maximum((equal.sum(axis=0)[fits] - len(same)) / len(equal), 1 / np.minimum(size + 1, 256))
        is_new = np.isin(np.arange(len(size)), np.unique(size, return_index=True)[1])
        bits = np.where(is_new, -np.log2(chance), np.minimum(1, -np.log2(chance))).sum()
        if bits - log2(comb(int(differs.sum()), int(fits.sum()))) < log2(len(equal)) + SPARE_BITS:
            return None
        return Fit([[(np.flatnonzero(np.isin(self._kind, same)), 1)]], fits, bool((fits == differs).all()))

    @cached_property
    def _filter(self) -> Mask:
        seen = np.zeros(1 << _FILTER_BITS, bool)
        seen[self._hashes >> np.uint64(64 - _FILTER_BITS)] = True
        return seen

    def _among(self, hashes: Array) -> tuple[Ints, Ints]:
        """The places of those that a row has, and that row's kind."""
        places = np.flatnonzero(self._filter[(hashes >> np.uint64(64 - _FILTER_BITS)).view(np.int64)])
        kinds = np.searchsorted(self._hashes, hashes[places]) % len(self._hashes)
        found = self._hashes[kinds] == hashes[places]
        return places[found], kinds[found]

    def _pairs(self, wanted: Array) -> Iterator[tuple[int, ...]]:
        return zip(*(it.tolist() for it in self._among(wanted - self._hashes)), strict=True)

    def _triples(self, wanted: Array, target: Ints, tries: int) -> list[list[Alike]]:
        def with_first(kinds: Ints) -> list[list[Alike]]:
            found = [(kind, *pair) for kind in kinds.tolist() for pair in self._pairs(wanted - self._hashes[kind])]
            return self._checked(found, target)

        likeness = resemblance(self._rows[self._first, : self._periods], target[: self._periods])
        for kind in np.argsort(-likeness)[:tries]:
            if ways := with_first(kind[None]):  # the same owners may make it in other ways too
                owners = np.concatenate([self._owners[rows[:count]] for way in ways for rows, count in way])
                return with_first(np.unique(self._kind[np.isin(self._owners, owners)]))
        return []

    def _checked(self, found: list[tuple[int, ...]], target: Ints) -> list[list[Alike]]:
        ways = []
        for kinds in sorted({tuple(sorted(each)) for each in found}):
            way = [(np.flatnonzero(self._kind == kind), count) for kind, count in Counter(kinds).items()]
            owners = [(set(self._owners[rows].tolist()), count) for rows, count in way]
            has_enough = all(len(own) >= count for own, count in owners)
            has_enough &= len(set().union(*(own for own, _ in owners))) >= len(kinds)
            if has_enough and (self._rows[self._first[list(kinds)]].sum(axis=0) == target).all():
                ways.append(way)
        return ways
