"""DDE 3.19 and 3.26. Each test puts a fault into a calculation, which its validation must catch."""

import pytest

from mhhs.rules import disconnection, vas
from tests.settlement.events import correction, cut_off, event


@pytest.fixture(autouse=True)
def one_home_cut_off(market):
    event(market)
    correction(market, imports="1.1")
    cut_off(market, usual="5", actual="1")


def test_the_mds_validation_fails_a_run_whose_classes_lose_energy(market, monkeypatch):
    class_totals = disconnection.class_totals

    def leaking(sums, standing):
        return class_totals(sums.with_figures(wh=sums["wh"] // 2), standing)

    monkeypatch.setattr(disconnection, "class_totals", leaking)
    outcome = market.settle()
    assert (outcome.status, outcome.findings("control_totals")) == ("failed", [("disconnection energy", None)])


def test_the_vas_validation_fails_a_run_that_allocates_more_than_it_corrected(market, monkeypatch):
    rounded = vas.rounded

    def inflating(exact, wanted):
        is_one_bm_unit = len(exact) == 1
        return rounded(exact, wanted) + 10 * wanted * is_one_bm_unit

    monkeypatch.setattr(vas, "rounded", inflating)
    outcome = market.settle()
    assert outcome.status == "failed"
    assert outcome.findings("control_totals") == [("allocated disconnection energy", None)]
