"""MDS 1.2, 2.5 and 13: re-runs, closing, disputes, changes for VAS, and failure."""

from decimal import Decimal

from tests.market import ACTUAL, ESTIMATED


def test_each_run_uses_what_came_before_it_and_is_numbered_by_type(market):
    home = market.meter("1")
    market.run("SF")
    market.send(home, "2")
    market.run("SF")
    market.change(home, "2025-01-01", supplier="BRAV")
    market.run("R1")
    outcome = market.settle()
    runs = ("SF-1", "SF-2", "R1-1")
    assert [outcome.rows("duos_volumes", "supplier", "mwh", period=1, run=run) for run in runs] == [
        [("ALFA", "0.001000")],
        [("ALFA", "0.002000")],
        [("BRAV", "0.002000")],
    ]


def test_after_rf_only_a_dispute_changes_the_day(market):
    late, disputed = market.meter("1"), market.meter("10")
    market.run("RF")
    market.send(late, "2", periods=[1])
    market.change(late, "2025-01-01", supplier="BRAV")
    market.send(disputed, "20", dispute_id="DA1")
    market.change(disputed, "2025-01-01", supplier="CHAR", dispute_id="DA1")
    market.run("DF")
    outcome = market.settle()
    assert outcome.codes() == [("00:30", "ECS1003")]
    assert [outcome.kwh(supplier=supplier) for supplier in ("ALFA", "BRAV", "CHAR")] == [1, 0, 20]


def test_a_later_run_says_what_moved_since_the_one_before(market):
    market.shape("0.3")
    home = market.meter()
    market.run("II")
    market.send(home, "1", periods=[7])
    market.run("SF")
    outcome = market.settle()
    columns = ("ccc_id", "period", "previous_run", "previous_mwh", "change_mwh", "count_change")
    assert outcome.rows("volume_changes", *columns, component="C") == [
        (f"{ACTUAL}-C", 7, "II-1", "0.000000", "0.001000", 1),
        (f"{ESTIMATED}-C", 7, "II-1", "0.000300", "-0.000300", -1),
    ]
    assert outcome.rows("volume_changes", "period", run="II-1") == []


def test_a_run_that_lacks_a_shape_fails_and_names_it(market):
    market.shape("0.3", periods=range(1, 47))
    market.meter()
    outcome = market.settle()
    assert (outcome.status, outcome.manifests[0]["digest"]) == ("failed", None)
    assert outcome.rows("bm_unit_volumes", "mwh") == outcome.rows("defaults", "kwh") == []
    [message] = outcome.rows("findings", "message", kind="missing_load_shape")
    assert "S/W/AI/_C/T" in message and "periods 47 to 48" in message


def test_a_shape_that_is_not_needed_may_be_missing(market):
    market.shape("0.3", periods=[1])
    market.send(market.meter(), "1", periods=range(2, 49))
    assert market.settle().kwh(1) == Decimal("0.3")


def test_a_run_that_lacks_a_class_fails_and_names_it(market):
    home = {"market_segment": "S", "quantity": "AI", "connection_type": "W", "qualities": "A", "scaling_weight": 1}
    market.add("consumption_classes", ccc_id="108", component="C", **home)
    market.meter("1")
    outcome = market.settle()
    assert outcome.status == "failed"
    assert outcome.findings("missing_class") == [("S/AI/W/A/L", "0.048000")]


def test_the_manifest_accounts_for_every_mpan_and_watt_hour(market):
    market.shape("0.3")
    market.meter("1")
    market.meter("2", connection_type="L")
    market.meter()
    market.change(market.meter("8"), "2025-01-01", status="X")
    totals = market.settle().manifests[0]["control_totals"][0]
    assert [totals[name] for name in ("registered", "settled_from_data", "defaulted", "not_settled")] == [4, 2, 1, 1]
    assert [totals[name] for name in ("held_wh", "defaulted_wh", "class_wh", "unsettled_wh")] == [
        11000,
        300,
        3300,
        8000,
    ]
    assert totals["duos_wh"] == totals["whole_current_wh"] == 1300


def test_the_digest_changes_with_the_volumes_and_with_nothing_else(market):
    home = market.meter("1")
    market.run("SF")
    market.send(home, "1")
    market.run("R1")
    market.send(home, "1.001", periods=[48])
    market.run("R2")
    first, same, other = (manifest["digest"] for manifest in market.settle().manifests)
    assert first == same != other
