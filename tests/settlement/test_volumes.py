"""MDS 3, 7 and 10 to 13: BM Units, classes, losses and storage."""

from decimal import Decimal

import pytest

from tests.market import ACTUAL, DAY, ESTIMATED


def test_volumes_and_counts_are_summed_by_bm_unit_and_class(market):
    market.meter("1.5")
    market.meter("0")
    market.meter("4", supplier="BRAV")
    market.send(market.meter(), "2", quality="E1")
    assert market.settle().rows(
        "bm_unit_volumes", "bm_unit", "ccc_id", "mwh", "mpan_count", period=1, component="C"
    ) == [
        ("2__CALFA000", f"{ACTUAL}-C", "0.001500", 2),
        ("2__CALFA000", f"{ESTIMATED}-C", "0.002000", 1),
        ("2__CBRAV000", f"{ACTUAL}-C", "0.004000", 1),
    ]


def test_losses_are_rounded_once_after_summing(market):
    market.loss_factor("1.077")
    market.meter("0.004")
    market.meter("0.004")
    assert market.settle().kwh(component="L") == Decimal("0.001")  # 2 × 4 Wh × 0.077 = 0.616 Wh


@pytest.mark.parametrize(
    ("factor", "mwh"), [("1.05", "0.000001"), ("1.049999999", "0.000000"), ("0.95", "-0.000001"), ("0.96", "0.000000")]
)
def test_half_a_watt_hour_rounds_away_from_zero(market, factor, mwh):
    market.loss_factor(factor)
    market.meter("0.010")
    assert market.settle().rows("bm_unit_volumes", "mwh", period=1, component="L") == [mwh]


def test_large_sites_lose_no_digit(market):
    market.loss_factor("1.123456789")
    for _ in range(10):
        market.meter("999999.999")
    outcome = market.settle()
    assert outcome.kwh() == Decimal("9999999.990")
    assert outcome.kwh(component="L") == Decimal("1234567.889")  # 9,999,999,990 Wh × 0.123456789 = 1,234,567,888.77 Wh


def test_loss_factor_ids_are_padded_text(market):
    market.loss_factor("1.1", llf_id="1")
    market.loss_factor("1.2", llf_id="1e1")
    market.loss_factor("1.9", llf_id="10")
    market.meter("1", llf_id="001")
    market.meter("10", llf_id="1E1")
    assert market.settle().kwh(component="L") == Decimal("2.1")


def test_a_missing_loss_factor_is_1_and_a_finding(market):
    market.meter("1")
    outcome = market.settle()
    assert outcome.rows("bm_unit_volumes", "mwh", "mpan_count", period=1, component="L") == [("0.000000", 1)]
    assert outcome.findings("missing_loss_factor") == [("LOND/001", "0.048000")]


def test_a_mapped_mpan_is_in_its_additional_unit_until_its_supplier_changes(market):
    market.add("bm_units", bm_unit="BASE", supplier="ALFA", gsp_group="_C", kind="base")
    market.add("bm_units", bm_unit="EXTRA", supplier="ALFA", gsp_group="_C", kind="additional")
    market.meter("1")
    mapped, switched, lapsed = market.meter("2"), market.meter("4"), market.meter("8")
    market.add("additional_bm_units", mpan=mapped, bm_unit="EXTRA", from_day=DAY)
    market.add("additional_bm_units", mpan=switched, bm_unit="EXTRA")
    market.add("additional_bm_units", mpan=lapsed, bm_unit="EXTRA", to_day="2025-01-14")
    market.change(switched, "2025-01-10", supplier="BRAV")
    outcome = market.settle()
    assert [outcome.kwh(bm_unit=unit) for unit in ("BASE", "EXTRA", "2__CBRAV000")] == [9, 2, 4]
    assert outcome.findings("stale_bm_unit_mapping") == [(switched, "0.192000")]


def test_a_loaded_class_table_replaces_the_illustrative_one(market):
    market.meter("1")
    assert market.settle().findings("illustrative_classes") == [("consumption_classes", None)]
    home = {"market_segment": "S", "quantity": "AI", "connection_type": "W", "qualities": "A A1", "scaling_weight": 1}
    market.add("consumption_classes", ccc_id="108", component="C", **home)
    market.add("consumption_classes", ccc_id="109", component="L", **home)
    outcome = market.settle()
    assert outcome.rows("bm_unit_volumes", "ccc_id", "component", period=1) == [("108", "C"), ("109", "L")]
    assert outcome.findings("illustrative_classes") == []


def test_storage_is_the_metered_import_on_the_register_with_its_defaults_and_losses(market):
    market.loss_factor("1.1")
    market.shape("0.5")
    market.meter("100")
    listed = [
        market.meter("2"),
        market.meter(),
        market.meter("4", direction="E"),
        market.meter("8", market_segment="U"),
    ]
    for mpan in listed:
        market.add("storage_register", mpan=mpan)
    assert market.settle().rows("storage_volumes", "ccc_id", "mwh", period=1) == [
        (f"{ACTUAL}-C", "0.002000"),
        (f"{ACTUAL}-L", "0.000200"),
        (f"{ESTIMATED}-C", "0.000500"),
        (f"{ESTIMATED}-L", "0.000050"),
    ]
