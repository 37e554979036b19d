"""What it takes to price a portfolio: factors, multipliers, prices, contracts and the distributors' rates."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from mhhs.generator import market
from mhhs.generator.meters import Meters, named
from mhhs.generator.portfolio import Portfolio
from mhhs.rules.codes import GSP_GROUPS
from mhhs.rules.days import SettlementDay

HEDGED = 1.08
"""A supplier buys what its meters usually take, and this much for the losses."""


def rates() -> Iterator[tuple[str, pl.DataFrame]]:
    tariff = np.arange(len(market.TARIFFS))
    distributor, within = np.divmod(tariff, market.TARIFFS_OF_A_DISTRIBUTOR)
    site, band = np.divmod(within, len(market.TARIFF_BAND_SHARES))
    exports = np.array([kind.direction == "E" for kind in market.SITES])[site]
    level = np.where(exports, -0.6, 1) * (0.7 + distributor / 30)
    pence = {"red": 12 * level, "amber": 1.6 * level, "green": 0.15 * level, "fixed": ~exports * (9 + 4 * band) * level}
    columns = {f"{name}_pence": [f"{it + 0:.3f}" for it in values.tolist()] for name, values in pence.items()}
    yield (
        "duos_rates",
        pl.DataFrame(
            {"distributor": named(market.DISTRIBUTORS, distributor), "duos_tariff": market.TARIFFS, **columns}
        ),
    )
    weekday = {"days": "weekday", "red": "16:00-19:00", "amber": "07:30-16:00 19:00-21:00", "green": "21:00-07:30"}
    weekend = {"days": "weekend", "red": None, "amber": None, "green": "00:00-24:00"}
    yield (
        "duos_bands",
        pl.DataFrame({"distributor": name} | days for name in market.DISTRIBUTORS for days in (weekday, weekend)),
    )


def of_day(portfolio: Portfolio, day: SettlementDay) -> Iterator[tuple[str, pl.DataFrame]]:
    """The day of an event has its own prices and factors."""
    draw = np.random.default_rng([portfolio.seed % 2**32, day.date.toordinal()])
    group, index = np.indices((len(GSP_GROUPS), day.periods)).reshape(2, -1)
    keys = {"gsp_group": named(GSP_GROUPS, group), "settlement_day": day.date, "period": index + 1}

    def around(mean: float, spread: float) -> list[str]:
        return [f"{value:.7f}" for value in draw.normal(mean, spread, len(group)).tolist()]

    yield (
        "transmission_losses",
        pl.DataFrame(keys | {"offtaking": around(1.012, 0.002), "delivering": around(0.989, 0.002)}),
    )
    yield "contracts", _contracts(portfolio, day)
    if not (portfolio.disconnected and day == portfolio.last_day):
        load = market.SITES[0].usual_wh(day)
        prices = 30 + 90 * load / load.max() + draw.normal(0, 8, day.periods)
        rows = {"settlement_day": day.date, "period": np.arange(1, day.periods + 1)}
        yield "system_prices", pl.DataFrame(rows | {"gbp_per_mwh": [f"{price:.2f}" for price in prices.tolist()]})
        yield (
            "correction_factors",
            pl.DataFrame(keys | {"import_factor": around(1.02, 0.015), "export_factor": around(0.99, 0.015)}),
        )


def _contracts(portfolio: Portfolio, day: SettlementDay) -> pl.DataFrame:
    """Every supplier has rows, if only of zero."""
    meters = np.zeros((len(market.SUPPLIERS), len(market.SITES)))
    for numbers in portfolio.batches():
        some = Meters(portfolio, numbers)
        np.add.at(meters, (some.first_supplier, some.site), some.energised)
    usual = np.array([site.usual_wh(day) * (-1 if site.direction == "E" else 1) for site in market.SITES])
    wh = (HEDGED * meters @ usual).astype(np.int64)
    supplier, index = np.indices(wh.shape).reshape(2, -1)
    return pl.DataFrame(
        {
            "supplier": named(market.SUPPLIERS, supplier),
            "settlement_day": day.date,
            "period": index + 1,
            "wh": wh.ravel(),
        }
    )
