import csv
import shutil
from datetime import date
from decimal import Decimal

import pytest

import mhhs as package
from tests.market import DAY
from tests.settlement.events import cut_off, event

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def priced(market, day=DAY, lacking=None, periods=(1,), price="100"):
    """A factor of 1, multipliers of 1.02 and 0.98, and 0.5 MWh bought."""
    tables = {
        "correction_factors": {"gsp_group": "_C", "import_factor": "1", "export_factor": "1"},
        "transmission_losses": {"gsp_group": "_C", "offtaking": "1.02", "delivering": "0.98"},
        "contracts": {"supplier": "ALFA", "mwh": "0.5"},
        "system_prices": {"gbp_per_mwh": price},
    }
    for table in tables.keys() - {lacking}:
        market.each_period(table, day, periods, **tables[table])


def rates(market, tariff="T1", **more):
    pence = {"red_pence": "10", "amber_pence": "2", "green_pence": "0.5", "fixed_pence": "12.5"}
    market.add("duos_rates", distributor="LOND", duos_tariff=tariff, **pence | more)


def bands(market):
    market.add(
        "duos_bands", distributor="LOND", days="weekday", red="16:00-19:00", amber="07:00-16:00", green="19:00-07:00"
    )
    market.add("duos_bands", distributor="LOND", days="weekend", amber="01:00-02:00", green="02:00-01:00")


def charges(market, first=DAY, last=None, **options):
    return package.open(market.written()).charges(first, last, **options)


def texts(rows, *columns):
    return [
        tuple(f"{it.normalize():f}" if isinstance(it, Decimal) else it for it in row) for row in rows[columns].rows()
    ]


def test_a_supplier_that_is_short_pays_for_its_credited_energy_less_its_contracts(market):
    market.meter("1000")
    priced(market)
    row = charges(market).imbalance
    assert texts(row, "run", "period", "credited_mwh", "contract_mwh", "imbalance_mwh", "gbp") == [
        ("SF", 1, "1.02", "0.5", "-0.52", "52")
    ]


def test_the_trading_unit_chooses_the_multiplier_and_not_the_suppliers_own_sign(market):
    market.meter("1000")
    priced(market, periods=(1, 2, 3), price="-10")
    for period, mwh in ((1, "81.291"), (2, "-173.662")):
        market.each_period("trading_units", periods=[period], gsp_group="_C", mwh=mwh)
    assert texts(charges(market).imbalance, "credited_mwh", "gbp") == [
        ("0.98", "-4.8"),
        ("1.02", "-5.2"),
        ("1.02", "-5.2"),
    ]


def test_disconnection_volumes_are_credited_too(market):
    event(market)
    cut_off(market, usual="1000", actual="200")
    priced(market, periods=(35,))
    assert texts(charges(market).imbalance, "credited_mwh") == [("1.02",)]


def test_half_a_penny_is_rounded_away_from_zero(market):
    market.meter("0")
    priced(market, price="0.01")
    assert texts(charges(market).imbalance, "gbp") == [("-0.01",)]


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("correction_factors", "correction factor"),
        ("transmission_losses", "loss multiplier"),
        ("contracts", "contract"),
        ("system_prices", "system price"),
    ],
)
def test_what_lacks_an_input_is_listed_with_its_energy_and_is_never_zero(market, table, cause):
    market.meter("1000")
    priced(market, lacking=table, periods=range(1, 49))
    found = charges(market)
    assert found.imbalance.is_empty()
    assert texts(found.unpriced.filter(charge="imbalance"), "supplier", "periods", "mwh", "cause") == [
        ("ALFA", "1 to 48", "48", f"there is no {cause}")
    ]
    assert texts(found.by_month, "imbalance_gbp", "imbalance_unpriced_mwh") == [(None, "48")]


def test_contracts_of_a_supplier_with_no_volumes_are_not_priced_as_all_spilled(market):
    market.meter("1", supplier="BRAV")
    priced(market)
    assert texts(charges(market).unpriced.filter(supplier="ALFA"), "mwh", "cause") == [
        ("0.5", "it has contracts, and no volumes in the run")
    ]


def test_duos_is_charged_by_band_without_losses_and_for_the_most_mpans_of_any_period(market):
    market.meter("1")
    market.meter("1", since="2025-01-15T23:30Z")
    market.loss_factor("1.5")
    rates(market)
    bands(market)
    assert texts(charges(market).duos_charges, "charge", "quantity", "rate_pence", "gbp") == [
        ("red", "6", "10", "0.6"),
        ("amber", "18", "2", "0.36"),
        ("green", "25", "0.5", "0.13"),
        ("fixed", "2", "12.5", "0.25"),
    ]


@pytest.mark.parametrize(
    ("day", "quantities"),
    [
        (date(2025, 10, 26), {"amber": 4, "green": 46}),
        (date(2025, 3, 30), {"green": 46}),
        (date(2025, 8, 25), {"red": 6, "amber": 18, "green": 24}),
    ],
    ids=["the hour that repeats", "the hour that is missing", "a bank holiday"],
)
def test_bands_follow_the_local_clock(market, day, quantities):
    market.send(market.meter(), "1", day)
    market.run(day=day)
    rates(market, fixed_pence=None)
    bands(market)
    assert dict(charges(market, day).duos_charges["charge", "quantity"].rows()) == quantities


def test_a_tariff_that_cannot_be_priced_is_listed_with_its_energy(market):
    for tariff in ("T1", "T2", None):
        market.meter("1", duos_tariff=tariff)
    market.meter("1", gsp_group="_A")
    rates(market, red_pence=None)
    rates(market, "T2", gsp_group="_J")
    bands(market)
    assert texts(charges(market).unpriced.filter(charge="duos"), "duos_tariff", "mwh", "cause") == [
        ("T1", "0.048", "the distributor has no rates for the day"),
        (None, "0.048", "the MPANs have no tariff id"),
        ("T1", "0.006", "the tariff has no red rate"),
        ("T2", "0.048", "the distributor's rates lack this tariff, or are for another GSP group"),
    ]


def test_the_rates_that_began_last_win_in_any_order(market):
    market.meter("1", duos_tariff="7")
    for first, pence in (("2025-01-01", "20"), ("2024-04-01", "10"), ("2025-01-16", "30")):
        rates(market, "007", from_day=first, fixed_pence=pence)
    bands(market)
    assert texts(charges(market).duos_charges.filter(charge="fixed"), "duos_tariff", "gbp") == [("7", "0.2")]


def test_bands_that_leave_a_gap_are_a_bad_row(market, mhhs):
    market.meter("1")
    market.add("duos_bands", distributor="LOND", days="weekday", red="16:00-19:00", green="19:00-07:00")
    assert "duos_bands.csv, line 2, days: no band covers 07:00-16:00." in mhhs("check", market.written()).out


@pytest.fixture
def two_runs(market):
    """II defaults a meter at 0.1 MWh a period. SF has its readings of 0.3, and another's estimates of 0.2."""
    late, estimated = market.meter(), market.meter()
    market.shape("100")
    market.send(estimated, "200", quality="E1")
    market.run("II")
    market.send(late, "300", periods=range(1, 48))
    market.run("SF")
    priced(market, periods=range(1, 49))
    rates(market)
    bands(market)
    return late, estimated


def test_the_totals_say_what_moved_and_what_still_rests_on_defaults_and_estimates(market, two_runs):
    found = charges(market)
    assert texts(found.movement, "from_run", "run", "charge", "change_gbp") == [
        ("II", "SF", "duos", "215"),  # 200 kWh × (6 × 10p + 18 × 2p + 23 × 0.5p)
        ("II", "SF", "imbalance", "958.8"),  # 47 × 0.2 MWh × 1.02 × £100
    ]
    assert texts(found.not_actual, "month", "defaulted_gbp", "estimated_gbp") == [("2025-01", "10", "960")]
    assert texts(found.meters, "mpan", "defaulted_gbp", "estimated_gbp") == [
        (two_runs[1], "0", "960"),
        (two_runs[0], "10", "0"),
    ]
    first = charges(market, run="ii")
    assert (first.movement.is_empty(), texts(first.meters, "defaulted_gbp")) == (True, [("0",), ("480",)])


@pytest.mark.slow
def test_a_store_prices_a_run_with_what_arrived_after_it_and_as_the_folder_does(market, two_runs, mhhs, tmp_path):
    later = ("correction_factors", "transmission_losses", "contracts", "system_prices", "duos_rates", "duos_bands")
    inbox, days = tmp_path / "inbox", ("--from", DAY, "--to", "2025-01-16")
    shutil.copytree(market.written(), inbox, ignore=shutil.ignore_patterns(*(f"{name}.csv" for name in later)))
    package.settle(inbox, store=tmp_path / "store")
    shutil.copytree(market.folder, inbox, dirs_exist_ok=True)
    assert package.settle(inbox, tmp_path / "results", store=tmp_path / "store").runs == []
    done = mhhs("charges", "--store", tmp_path / "store", *days, "--out", tmp_path / "a")
    assert (done.status, mhhs("charges", market.folder, *days, "--out", tmp_path / "b").status) == (0, 0)
    assert "no completed run, and are not priced: 2025-01-16." in done.err
    assert "illustrative scaling weight" in done.err
    for name in ("imbalance.csv", "duos_charges.csv", "unpriced.csv", "charges.html"):
        assert (tmp_path / "a" / name).read_bytes() == (tmp_path / "b" / name).read_bytes()
    rows = [
        ",".join(row)
        for name in ("imbalance", "duos_charges")
        for row in csv.reader((tmp_path / "a" / f"{name}.csv").read_text().splitlines())
    ]
    assert rows[1] == "2025-01-15,SF,ALFA,1,0.510000,0.500000,-0.010000,100.00,1.00"
    assert rows[-2:] == [
        "2025-01-15,SF,_C,LOND,ALFA,T1,green,11800.000,0.5,59.00",
        "2025-01-15,SF,_C,LOND,ALFA,T1,fixed,2,12.5,0.25",
    ]
    package.settle(market.folder, tmp_path / "whole")
    for page in (tmp_path / "a/charges.html", tmp_path / "results/report.html", tmp_path / "whole/report.html"):
        assert all(text in page.read_text() for text in ("958.80", "Imbalance charges by day", two_runs[1]))


@pytest.mark.parametrize(
    ("options", "error"),
    [
        (("--from", "2025-01-16", "--to", "2025-01-15"), "is not a range of days"),
        (("--from", "2025-02-01", "--to", "2025-02-02"), "no day from 2025-02-01 to 2025-02-02 has a completed run"),
        (("--from", "2025-01-15", "--to", "2025-01-15", "--run", "SF-1"), "is not a type of run"),
    ],
)
def test_a_question_with_no_answer_writes_nothing(market, mhhs, tmp_path, options, error):
    market.meter("1")
    done = mhhs("charges", market.written(), *options, "--out", tmp_path / "out")
    assert (done.status, error in done.err, (tmp_path / "out").exists()) == (2, True, False)
