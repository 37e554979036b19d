"""--derive-load-shapes. Ten actual values in a period are enough for a category to have its own mean."""

from datetime import date


def defaults(market, **wanted):
    return market.settle(derive_load_shapes=True).rows("defaults", "kwh", "load_shape", **{"period": 1} | wanted)


def test_a_category_with_enough_values_has_their_mean_and_others_widen(market):
    for kwh in ["1"] * 9 + ["2.005"]:
        market.meter(kwh)
    market.meter("11", gsp_group="_A")
    market.send(market.meter(), "500", quality="E1")
    market.meter("500", direction="E")
    market.meter()
    market.meter(gsp_group="_A")
    assert defaults(market) == [("1.101", "S/W/AI/_C/T (derived)"), ("2.000", "S/W/AI/_A/T (derived)")]


def test_a_few_of_its_own_segment_beat_many_of_another(market):
    for _ in range(10):
        market.meter("1")
    market.meter("300", market_segment="A")
    market.meter(market_segment="A")
    market.meter(market_segment="U")
    assert [kwh for kwh, _ in defaults(market)] == ["300.000", "28.182"]


def test_a_period_with_no_value_takes_the_mean_of_the_day(market):
    home = market.meter()
    market.send(home, "1", periods=[2])
    market.send(home, "2", periods=[3])
    assert defaults(market)[0][0] == "1.500"


def test_a_day_with_no_value_borrows_the_same_weekday(market):
    home = market.meter()
    market.send(home, "1", day=date(2025, 1, 14))
    market.send(home, "2", day=date(2025, 1, 8))
    assert defaults(market)[0][0] == "2.000"


def test_a_published_shape_wins_however_wide_it_is(market):
    market.shape("0.3", periods=[1])
    market.meter("1")
    market.meter()
    outcome = market.settle(derive_load_shapes=True)
    assert outcome.rows("defaults", "kwh", "load_shape")[:2] == [
        ("0.300", "S/W/AI/*/*"),
        ("1.000", "S/W/AI/_C/T (derived)"),
    ]
    assert outcome.manifests[0]["derived_load_shapes"]


def test_with_no_actual_value_at_all_the_run_still_fails(market):
    market.meter()
    assert market.settle(derive_load_shapes=True).status == "failed"
