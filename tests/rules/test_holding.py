from datetime import date

import numpy as np
import pytest

from mhhs.columns.spans import Spans
from mhhs.ledger.journal import TAGS
from mhhs.rules.days import SettlementDay
from mhhs.rules.holding import held_or_not

DAYS = [SettlementDay(date(2025, 3, 30), 30), SettlementDay(date(2025, 10, 26), 15)]


def crowded_spans(chance, day, spans):
    """Some cover the whole day, and many tie in time. Each value is its own place."""
    first = chance.integers(0, day.periods, spans) * chance.integers(0, 2, spans)
    count = np.minimum(chance.integers(1, 2 * day.periods, spans), day.periods - first)
    tags = {tag: chance.integers(0, 2, spans) for tag in TAGS}
    tags |= {"owner": chance.integers(0, spans // 2 + 1, spans), "entry": chance.permutation(spans)}
    return Spans(day.period_ends[first], np.full(spans, day.step), count, np.arange(count.sum()), tags)


@pytest.mark.parametrize("day", DAYS, ids=["spring", "autumn"])
@pytest.mark.parametrize("spans", [1, 2, 7, 60, 1_500])
def test_each_period_holds_the_value_that_was_sent_last_however_its_spans_overlap(day, spans):
    accepted = crowded_spans(np.random.default_rng(spans), day, spans)
    one = accepted.singles()
    by_time = sorted(
        zip(one["sent_at"], one["received_at"], one["entry"], one["owner"], one.first_end, one.wh, strict=True)
    )
    latest = {(owner, end): wh for *_, owner, end, wh in by_time}

    pieces, are_held = held_or_not(accepted, day)
    assert pieces.where(are_held).wh.tolist() == sorted(latest.values())
    assert pieces.singles().first_end.tolist() == one.first_end.tolist()
