"""Period values in columns. A span is a run of consecutive periods that share everything but their values."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mhhs.columns.arrays import Array, Ints, Mask, distinct, offsets, ranges, run_starts, taken_ranges


@dataclass(frozen=True)
class Spans:
    """A row for each span. `wh` holds all their values end to end, so cutting a span copies none of them."""

    first_end: Ints
    step: Ints
    count: Ints
    wh: Ints
    tags: dict[str, Array]

    def __len__(self) -> int:
        return len(self.count)

    def __getitem__(self, tag: str) -> Array:
        return self.tags[tag]

    @cached_property
    def bounds(self) -> Ints:
        return offsets(self.count)

    @property
    def offset(self) -> Ints:
        return self.bounds[:-1]

    @property
    def start(self) -> Ints:
        return self.first_end - self.step

    @property
    def last_end(self) -> Ints:
        return self.first_end + (self.count - 1) * self.step

    @property
    def lowest_wh(self) -> Ints:
        return np.minimum.reduceat(self.wh, self.offset)

    @property
    def highest_wh(self) -> Ints:
        return np.maximum.reduceat(self.wh, self.offset)

    def sums(self, by_period: Array) -> Ints:
        """For each span, the sum of a figure that has a row for each period."""
        return np.add.reduceat(by_period, self.offset, dtype=np.int64)

    def tagged(self, **tags: Array) -> "Spans":
        return replace(self, tags=self.tags | tags)

    def where(self, wanted: Mask) -> "Spans":
        if wanted.all():
            return self
        return self.take(np.flatnonzero(wanted))

    def take(self, rows: Ints) -> "Spans":
        return self._rows(rows, taken_ranges(self.wh, self.bounds, rows))

    def grouped(self, keys: Ints) -> Iterator[tuple[int, "Spans"]]:
        """The spans of each key, in their present order."""
        if len(self) and keys.min() == keys.max():
            yield int(keys[0]), self
            return
        order = np.argsort(keys, kind="stable")
        for rows in np.split(order, np.flatnonzero(run_starts(keys[order])))[1:]:
            yield int(keys[rows[0]]), self.take(rows)

    def split(self, positions: Ints) -> "Spans":
        """Start a new span at each of these positions in `wh`."""
        parents = np.searchsorted(self.offset, positions, side="right") - 1
        if not len(inside := distinct(positions[positions > self.offset[parents]])):
            return self
        after = np.searchsorted(self.offset, inside)
        starts, parent = np.insert(self.offset, after, inside), np.insert(np.arange(len(self)), after, after - 1)
        pieces = self._rows(parent, self.wh)
        skipped = starts - self.offset[parent]
        counts = np.diff(starts, append=len(self.wh))
        return replace(pieces, first_end=pieces.first_end + skipped * pieces.step, count=counts)

    def cut(self, rows: Ints, instants: Ints) -> "Spans":
        """Cut each given span in two: the periods that end at or before its instant, and the rest."""
        before = (instants - self.first_end[rows]) // self.step[rows] + 1
        inside = (before > 0) & (before < self.count[rows])
        return self.split((self.offset[rows] + before)[inside])

    def singles(self, wanted: Mask | None = None) -> "Spans":
        """The wanted spans, or all, cut into spans of one period."""
        rows = np.flatnonzero(self.count > 1 if wanted is None else wanted & (self.count > 1))
        return self.split(ranges(self.offset[rows] + 1, self.count[rows] - 1))

    def joined(self) -> "Spans":
        """Neighbours that follow on in time and agree in every tag, made one span again."""
        starts = run_starts(self.step, *self.tags.values())
        starts[1:] |= self.start[1:] != self.last_end[:-1]
        return replace(self._rows(starts, self.wh), count=np.diff(self.offset[starts], append=len(self.wh)))

    @staticmethod
    def concatenated(parts: Sequence["Spans"]) -> "Spans":
        """The spans of all parts, with the tags that they all have."""
        shared = [tag for tag in parts[0].tags if all(tag in part.tags for part in parts)]
        return Spans(
            np.concatenate([part.first_end for part in parts]),
            np.concatenate([part.step for part in parts]),
            np.concatenate([part.count for part in parts]),
            np.concatenate([part.wh for part in parts]),
            {tag: np.concatenate([part[tag] for part in parts]) for tag in shared},
        )

    def _rows(self, rows: Array, wh: Ints) -> "Spans":
        tags = {name: tag[rows] for name, tag in self.tags.items()}
        return Spans(self.first_end[rows], self.step[rows], self.count[rows], wh, tags)
