"""A store's tallies, report and summary cover every delivery."""

from datetime import date

import pytest

from mhhs.generator.folder import write_morning
from mhhs.generator.portfolio import Portfolio
from mhhs.morning import settle_into
from mhhs.reporting.history import PREFIX
from mhhs.settling import PlayOptions
from mhhs.store import Store

pytestmark = pytest.mark.slow


def tallies(history):
    counts = (history.findings, history.rejections_by_code, history.rejections_by_sender)
    return (
        history.runs,
        history.moved_wh,
        history.defaulted.totals().rows(),
        [sorted(map(str, tally.rows())) for tally in counts],
    )


def test_lost_tallies_are_made_again_from_the_results(tmp_path):
    portfolio = Portfolio(200, date(2025, 1, 30), 3)
    for morning in (1, 2, 3):
        write_morning(portfolio, tmp_path / "inbox", morning, "parquet")
        settle_into(tmp_path / "ours", tmp_path / "inbox", None, PlayOptions())
    with Store.writing(tmp_path / "ours") as store:
        kept = tallies(store.history)
        store.blocks.drop(PREFIX)
        store.commit(is_delivery=False)
    with Store.reading(tmp_path / "ours") as store:
        assert tallies(store.history) == kept
