"""Three homes over two days in two months, with figures that can be checked by hand.

| Run | `READ` (group _C) | `LATE` (_C) | `SILENT` (_A) | kWh |
|---|---|---|---|---|
| 15 January, SF | 48 × 0.1 | 48 × 0.25, defaulted | 48 × 0.25, defaulted | 28.8 |
| 1 February, SF | 48 × 0.2 | 48 × 0.2 | 48 × 0.5, defaulted | 43.2 |
| 15 January, RF | 48 × 0.1 | 48 × 0.3 | 48 × 0.25, defaulted | 31.2 |
"""

from datetime import date

from tests.market import Market

FEBRUARY = date(2025, 2, 1)
READ, LATE, SILENT = "1200000000001", "1200000000002", "1200000000003"
UNKNOWN = "1299999999999"


def two_days(market: Market) -> Market:
    market.meter("0.1")
    market.meter()
    market.meter(gsp_group="_A", supplier="BRAV", data_service="=1+1")
    market.shape("0.25")
    market.shape("0.5", FEBRUARY)
    market.send(UNKNOWN, "1", periods=[48])
    market.run("SF")
    market.send(READ, "0.2", FEBRUARY)
    market.send(LATE, "0.2", FEBRUARY)
    market.run("SF", FEBRUARY)
    market.send(LATE, "0.3")
    market.run("RF")
    return market
