import numpy as np
import pytest

from mhhs.ledger.journal import Journal
from mhhs.ledger.storage.pages import PageStore
from tests.rules.test_holding import DAYS, crowded_spans


@pytest.mark.parametrize("spans", [1, 7, 1_500])
@pytest.mark.parametrize("widest", [2**16 - 1, 2**16, 2**32, 2**48 - 1])
def test_the_journal_gives_back_values_of_every_width(tmp_path, spans, widest):
    chance, day = np.random.default_rng(spans), DAYS[0]
    sent = crowded_spans(chance, day, spans).tagged(owner=np.arange(spans))
    sent.wh[:] = chance.choice([7, min(70_000, widest), widest], len(sent.wh), p=[0.98, 0.01, 0.01])
    sent.wh[-1] = widest
    journal = Journal(PageStore(tmp_path, durable=False), f"day/{day.date}/30", day)
    entries = journal.append(sent, np.zeros(spans, np.uint32))
    assert journal.read(entries, journal.end).wh.tolist() == sent.wh.tolist()
