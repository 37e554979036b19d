"""Which of the accepted values for a period is held, and where there is none."""

import numpy as np

from mhhs.columns.arrays import Ints, Mask, distinct, ranges, run_starts
from mhhs.columns.spans import Spans
from mhhs.rules.days import SettlementDay

NO_FLAG = 255
"""The `flag` tag of periods that have no value."""


def is_held(accepted: Spans, span: Ints, slot: Ints) -> Mask:
    """MDS 4.3: whether each of these spans was sent last of those in its slot or, on a tie, received last.

    Actual or not makes no difference.
    """
    rank = np.argsort(np.lexsort([accepted[tag][span] for tag in ("entry", "received_at", "sent_at")]))
    highest = np.zeros(slot.max() + 1, np.int64)
    np.maximum.at(highest, slot, rank)
    return np.equal(rank, highest[slot])


def held(accepted: Spans, day: SettlementDay) -> Spans:
    """The held periods among all that were accepted for each `owner` on the day."""
    pieces, wins = held_or_not(accepted, day)
    return pieces.where(wins)


def held_or_not(accepted: Spans, day: SettlementDay) -> tuple[Spans, Mask]:
    """The same spans, cut so that each is wholly held or wholly displaced, and which are held."""
    rivals = np.flatnonzero(np.bincount(accepted["owner"])[accepted["owner"]] > 1)
    if not len(rivals):
        return accepted, np.ones(len(accepted), bool)
    span, slot, place = _slots(accepted, rivals, day)
    wins = is_held(accepted, span, slot)
    is_cut = run_starts(span, wins)
    pieces = accepted.split(place[is_cut])
    are_held = np.ones(len(pieces), bool)
    are_held[np.searchsorted(pieces.offset, place[is_cut])] = wins[is_cut]
    return pieces, are_held


def _slots(spans: Spans, rows: Ints, day: SettlementDay) -> tuple[Ints, Ints, Ints]:
    """An owner's day is cut into slots wherever one of its spans begins or ends, as only there can the winner change.

    For each slot that each of these spans covers: the span, the slot's number, and where in `wh` its values begin.
    """
    begins = spans["owner"][rows].astype(np.int64) * day.periods + day.index(spans.first_end[rows])
    ends = begins + spans.count[rows]
    edges = distinct(np.append(begins, ends))
    first = np.searchsorted(edges, begins)
    counts = np.searchsorted(edges, ends) - first
    slot = ranges(first, counts)
    return np.repeat(rows, counts), slot, np.repeat(spans.offset[rows] - begins, counts) + edges[slot]


def gaps(covered: Mask, day: SettlementDay) -> Spans:
    """MDS 1.5, 8.2: the periods with no value. `covered` has a row for each owner and a column for each period."""
    edges = np.flatnonzero(np.diff(covered, axis=1, prepend=True, append=True))
    owner, first = np.divmod(edges[::2], day.periods + 1)
    count = edges[1::2] - edges[::2]
    tags = {"owner": owner, "flag": np.full(len(owner), NO_FLAG), "quantity": np.zeros(len(owner), np.uint8)}
    return Spans(day.period_ends[first], np.full(len(owner), day.step), count, np.zeros(count.sum(), np.int64), tags)
