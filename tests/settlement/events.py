"""A demand control event from 17:00 to 18:00 UTC, which in winter is periods 35 and 36."""

from datetime import date

from tests.market import DAY, ends

REFERENCE = date(2025, 1, 8)


def event(market, name="E1", start="2025-01-15T17:00Z", end="2025-01-15T18:00Z", days=None, price="100"):
    """`days` gives the reference day of each affected day."""
    market.add("demand_control", event_id=name, stage=1, kind="disconnection", start=start, end=end, mw=100)
    for day, reference in (days or {DAY: REFERENCE}).items():
        if reference:
            market.add("reference_days", event_id=name, settlement_day=day, reference_day=reference)
        for period in range(1, len(ends(day)) + 1) if price else ():
            market.add("system_prices", settlement_day=day, period=period, gbp_per_mwh=price)


def cut_off(market, usual, actual, name="E1", start="2025-01-15T17:00Z", end="2025-01-15T18:00Z", **items):
    mpan = market.meter(actual, **items)
    if usual:
        market.send(mpan, usual, day=REFERENCE)
    market.add("disconnections", event_id=name, mpan=mpan, start=start, end=end)
    return mpan


def correction(market, imports, exports="1", period=35):
    row = {"import_factor": imports, "export_factor": exports}
    market.add("correction_factors", gsp_group="_C", settlement_day=DAY, period=period, **row)
