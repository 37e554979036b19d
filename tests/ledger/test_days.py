"""Days that leave memory, and days that retention drops."""

from datetime import date, timedelta

import pytest

from mhhs.analysis.source import RunPattern
from mhhs.errors import InputError
from mhhs.ledger import days as in_memory
from tests.market import DAY
from tests.settlement.events import REFERENCE, cut_off, event

MUCH_LATER = date(2028, 1, 1)


def test_a_day_on_disk_catches_up_with_the_changes_that_it_missed(market, monkeypatch):
    monkeypatch.setattr(in_memory, "MEMORY_BYTES", 0)
    home = market.meter("1")
    for days in range(1, in_memory.ALWAYS_IN_MEMORY + 2):
        market.send(home, "2", day=DAY + timedelta(days))
    market.run("SF", DAY + timedelta(1))
    market.change(home, "2025-01-01", supplier="BRAV")
    market.run("R1")
    assert market.settle().rows("duos_daily", "supplier", "actual_mwh") == [("BRAV", "0.048000")]


def test_retention_drops_a_closed_day_and_a_later_run_says_so(market, live):
    market.meter("1")
    market.run("RF")
    live.play(market)
    live.forget(MUCH_LATER, keep_days=900)
    with pytest.raises(InputError, match="retention has dropped"):
        live.engine.source().run(RunPattern(run="RF"))
    outcome = live.run("DF")
    assert (outcome.status, outcome.findings("day_dropped")) == ("failed", [("2025-01-15", None)])


@pytest.mark.parametrize(
    ("run", "today", "keep_days"),
    [("SF", MUCH_LATER, 0), ("RF", MUCH_LATER, 1100), ("RF", DAY + timedelta(365), 0)],
    ids=["open", "young", "needed for annual consumption"],
)
def test_retention_keeps_a_day_that_is(market, live, run, today, keep_days):
    market.meter("1")
    market.run(run)
    live.play(market)
    live.forget(today, keep_days)
    assert live.run("DF").kwh() == 1


def test_retention_keeps_the_reference_day_of_a_day_that_it_keeps(market, live):
    event(market)
    cut_off(market, usual="5", actual="1")
    market.run("RF", REFERENCE)
    live.play(market)
    live.forget(MUCH_LATER, keep_days=0)
    assert live.run("RF").rows("dde_volumes", "mwh", component="C") == ["0.004000"] * 2
