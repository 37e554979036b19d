"""Which meters are named, and with what verdict."""

import pytest

import mhhs as package
from tests.market import ends
from tests.money.elexon import EXACTLY, factors, named, profile, reconciled, reports, without
from tests.money.planted import KINDS, UNKNOWN, Planted, Score, london_profiles, made_up_profiles, score

pytestmark = [pytest.mark.filterwarnings("ignore::UserWarning"), pytest.mark.slow]


def plant(theirs, what, mpan):
    if what == "defaulted it":
        without(theirs, mpan, "readings")
    elif what == "defaulted it, in periods 1 to 6":
        without(theirs, mpan, "readings", keep=lambda row: row["period_end"] > ends()[5])
    elif what == "earlier revision":
        first = min(row["sent_at"] for row in theirs.tables["readings"] if row["mpan"] == mpan)
        without(theirs, mpan, "readings", keep=lambda row: row["sent_at"] == first)
    else:
        items = {
            "supplier: BRAV": {"supplier": "BRAV"},
            "class": {"connection_type": "L"},
            "loss factor id 002": {"llf_id": "2"},
        }
        theirs.change(mpan, "2025-01-01", **items[what])


@pytest.mark.parametrize("same_ids", [True, False])
@pytest.mark.parametrize(
    "what",
    [
        "defaulted it",
        "defaulted it, in periods 1 to 6",
        "earlier revision",
        "supplier: BRAV",
        "class",
        "loss factor id 002",
    ],
)
def test_each_kind_of_difference_is_named_for_what_it_is(market, theirs, what, same_ids):
    market.classes() if same_ids else None
    plant(theirs, what, market.homes[-1])
    found = named(reconciled(market, reports(theirs)))
    assert [(mpan, verdict, what in cause) for mpan, verdict, cause in found] == [(market.homes[-1], EXACTLY, True)], (
        found
    )


@pytest.mark.parametrize("report", ["REP-003", "REP-003A", "REP-002B"])
def test_three_in_one_cell_are_named_from_any_report_with_periods(market, theirs, report):
    factors(theirs)
    without(theirs, market.homes[0], "registrations", "readings")
    plant(theirs, "defaulted it", market.homes[3])
    plant(theirs, "earlier revision", market.homes[7])
    found = named(reconciled(market, reports(theirs, report)))
    assert [row[:2] for row in found] == [(market.homes[place], EXACTLY) for place in (0, 3, 7)]


def test_no_more_is_said_than_the_evidence_shows(market, theirs):
    theirs.send(market.homes[0], "5", periods=[10])
    assert named(reconciled(market, reports(theirs))) == [(None, "no meter found", None)]
    without(theirs, market.homes[1], "registrations", "readings")
    assert [row[:2] for row in named(reconciled(market, reports(theirs)))] == [(market.homes[1], "explains part")]


def test_twins_are_not_told_apart(market, theirs):
    profile(market, twin := market.meter(), 0)
    assert named(reconciled(market, reports(theirs))) == [
        (None, "no meter found", f"2 meters fit equally: {market.homes[0]}, {twin}")
    ]


def test_an_if_013_names_more_meters_than_the_search_could_and_one_that_we_lack(market, theirs):
    for mpan in market.homes[:5]:
        without(theirs, mpan, "readings", keep=lambda row: row["period_end"] > ends()[2])
    stranger = theirs.meter()
    assert EXACTLY not in reconciled(market, reports(theirs)).suspects["verdict"]
    found = named(reconciled(market, reports(theirs, "REP-006", "IF-013")))
    assert [(mpan, verdict, "IF-013" in cause) for mpan, verdict, cause in found] == [
        (mpan, EXACTLY, True) for mpan in (*market.homes[:5], stranger)
    ]


def test_an_if_014_names_the_meters_whose_readings_elexon_rejected(market, theirs):
    for row in theirs.tables["readings"]:
        row["sender"] = "DS2" if row["mpan"] in market.homes[:5] else "DS1"
    found = named(reconciled(market, reports(theirs, "REP-006", "IF-014")))
    assert [(mpan, verdict, "IF-014" in cause) for mpan, verdict, cause in found] == [
        (mpan, EXACTLY, True) for mpan in market.homes[:5]
    ]


@pytest.mark.parametrize("profiles", ["made up", "London"])
def test_planted_meters_are_named_and_no_other_is_called_exact(profiles, request, tmp_path):
    wh = (
        made_up_profiles(3000, 1)
        if profiles == "made up"
        else london_profiles(request.getfixturevalue("shared"), 3000, 1)
    )
    planted = Planted(wh, cells=30, seed=1)
    planted.write_ours(tmp_path / "in", same_ids=profiles == "London")
    package.settle(tmp_path / "in", store=tmp_path / "store")
    for kinds, least in ((KINDS, 27), ((*KINDS, UNKNOWN, UNKNOWN), 10)):
        truth = planted.plant(tmp_path / "reports.json", (1, 2, 3), kinds)
        total = score(truth, package.open(tmp_path / "store").reconcile(tmp_path / "reports.json").suspects, Score())
        assert (total.named >= least, total.wrong) == (True, 0), total
