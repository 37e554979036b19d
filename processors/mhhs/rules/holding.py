"""Which of the accepted values for a period is held, and where there is none."""

import numpy as np

from mhhs.columns.arrays import Mask, ranges, run_starts
from mhhs.columns.spans import Spans
from mhhs.rules.days import SettlementDay

NO_FLAG = 255
"""The `flag` tag of periods that have no value."""


def is_held(accepted: Spans, day: SettlementDay) -> Mask:
    """MDS 4.3: whether each value was sent last or, on a tie, received last. Actual or not makes no difference."""
    rank = np.argsort(np.lexsort((accepted["entry"], accepted["received_at"], accepted["sent_at"]))).astype(np.int32)
    rank = np.repeat(rank, accepted.count)
    _, owner = np.unique(accepted["owner"], return_inverse=True)
    place = ranges(owner * day.periods + day.index(accepted.first_end), accepted.count)
    highest = np.zeros(place.max(initial=0) + 1, np.int32)
    np.maximum.at(highest, place, rank)
    return np.equal(rank, highest[place])


def held(accepted: Spans, day: SettlementDay) -> Spans:
    """The held periods among all that were accepted for each `owner` on the day."""
    pieces, wins = held_or_not(accepted, day)
    return pieces.where(wins)


def held_or_not(accepted: Spans, day: SettlementDay) -> tuple[Spans, Mask]:
    """The same spans, cut so that each is wholly held or wholly displaced, and which are held."""
    rivals = np.flatnonzero(np.bincount(accepted["owner"])[accepted["owner"]] > 1)
    if not len(rivals):
        return accepted, np.ones(len(accepted), bool)
    wins, places = np.ones(len(accepted.wh), bool), ranges(accepted.offset[rivals], accepted.count[rivals])
    wins[places] = is_held(accepted.take(rivals), day)
    pieces = accepted.split(places[run_starts(wins[places])])
    return pieces, wins[pieces.offset]


def gaps(covered: Mask, day: SettlementDay) -> Spans:
    """MDS 1.5, 8.2: the periods with no value. `covered` has a row for each owner and a column for each period."""
    edges = np.flatnonzero(np.diff(covered, axis=1, prepend=True, append=True))
    owner, first = np.divmod(edges[::2], day.periods + 1)
    count = edges[1::2] - edges[::2]
    tags = {"owner": owner, "flag": np.full(len(owner), NO_FLAG), "quantity": np.zeros(len(owner), np.uint8)}
    return Spans(day.period_ends[first], np.full(len(owner), day.step), count, np.zeros(count.sum(), np.int64), tags)
