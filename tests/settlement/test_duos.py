"""MDS 17 to 19: the reports for distributors."""

COUNTED = ("mwh", "energised_count", "de_energised_count")


def test_duos_covers_whole_current_meters_by_tariff_and_splits_the_day_into_actual_and_estimated(market):
    market.shape("0.5")
    market.meter("1")
    market.meter()
    market.meter("2", duos_tariff="t1")
    market.meter("100", connection_type="L")
    outcome = market.settle()
    assert outcome.rows("duos_volumes", "distributor", "duos_tariff", *COUNTED, period=1) == [
        ("LOND", "T1", "0.001500", 2, 0),
        ("LOND", "t1", "0.002000", 1, 0),
    ]
    assert outcome.rows("duos_daily", "actual_mwh", "estimated_mwh", duos_tariff="T1") == [("0.048000", "0.024000")]


def test_the_embedded_report_sums_over_suppliers_and_has_its_own_actual_flags(market):
    market.meter("100")
    market.meter("1", distributor="ETCL")
    market.send(market.meter(distributor="ETCL", supplier="BRAV"), "2", quality="E6")
    outcome = market.settle()
    assert outcome.rows("embedded_volumes", "distributor", *COUNTED, period=1) == [("ETCL", "0.003000", 2, 0)]
    assert outcome.rows("embedded_daily", "actual_mwh", "estimated_mwh") == [("0.048000", "0.096000")]
    assert outcome.rows("duos_daily", "actual_mwh", supplier="BRAV") == ["0.096000"]


def test_duos_counts_de_energised_actual_values_and_the_embedded_report_counts_any(market):
    for kwh, quality in (("3", "A"), ("0", "A"), ("5", "E1")):
        mpan = market.meter(distributor="ETCL")
        market.send(mpan, kwh, quality=quality)
        market.change(mpan, "2025-01-01", status="D")
    outcome = market.settle()
    assert outcome.rows("duos_volumes", *COUNTED, period=1) == [("0.003000", 0, 2)]
    assert outcome.rows("embedded_volumes", *COUNTED, period=1) == [("0.003000", 0, 3)]
