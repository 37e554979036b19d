"""A portfolio's standing tables and its calendar."""

from collections.abc import Callable, Iterator

import numpy as np
import polars as pl

from mhhs.generator import event, market, money
from mhhs.generator.meters import Meters, additional_unit, instants, named, site_items
from mhhs.generator.portfolio import Portfolio
from mhhs.rules.codes import GSP_GROUPS, RUN_TYPES
from mhhs.rules.days import SettlementDay, moment


def standing_tables(portfolio: Portfolio) -> Iterator[tuple[str, pl.DataFrame]]:
    """A name comes once for each day that its table has rows for. `disconnections` is flat, as in a folder."""
    yield from undated_tables(portfolio)
    for day in portfolio.metered_days:
        yield "load_shapes", load_shapes(day)
    for day in portfolio.settled_days:
        yield "line_loss_factors", line_loss_factors(portfolio, day)
        yield from money.of_day(portfolio, day) if portfolio.priced else ()
    if portfolio.disconnected:
        yield "demand_control", event.demand_control(portfolio)
        yield "system_prices", event.system_prices(portfolio)
        yield "reference_days", event.reference_days(portfolio)
        yield "correction_factors", event.correction_factors(portfolio)
        yield "non_bm_stor", _of_all_meters(portfolio, event.non_bm_stor)
        yield "disconnections", _of_all_meters(portfolio, event.disconnections)


def undated_tables(portfolio: Portfolio) -> Iterator[tuple[str, pl.DataFrame]]:
    yield "bm_units", _bm_units()
    yield "additional_bm_units", _of_all_meters(portfolio, Meters.additional_bm_units)
    yield "storage_register", _of_all_meters(portfolio, Meters.storage_register)
    yield from money.rates() if portfolio.priced else ()


def calendar(portfolio: Portfolio) -> pl.DataFrame:
    entries = [
        (day.date, run, moment(portfolio.run_at(run)))
        for run in RUN_TYPES
        if run in portfolio.runs
        for day in portfolio.settled_days
    ]
    schema = pl.Schema({"settlement_day": pl.Date(), "run": pl.String(), "run_at": pl.Datetime("us", "UTC")})
    return pl.DataFrame(entries, schema, orient="row")


def _of_all_meters(portfolio: Portfolio, table: Callable[[Meters], pl.DataFrame]) -> pl.DataFrame:
    return pl.concat(table(Meters(portfolio, numbers)) for numbers in portfolio.batches())


def _bm_units() -> pl.DataFrame:
    suppliers = pl.DataFrame({"supplier": market.SUPPLIERS[: market.SUPPLIERS_WITH_ADDITIONAL_UNITS]})
    pairs = suppliers.join(pl.DataFrame({"gsp_group": GSP_GROUPS}), how="cross", maintain_order="left_right")
    unit = additional_unit(pl.col("gsp_group"), pl.col("supplier"))
    return pairs.select(unit.alias("bm_unit"), pl.all(), kind=pl.lit("additional"))


def load_shapes(day: SettlementDay) -> pl.DataFrame:
    wh = market.usual_wh(day).astype(np.int64)
    site, gsp_group, period = np.indices(wh.shape).reshape(3, -1)
    shapes = pl.DataFrame(
        {
            **site_items(site, "market_segment", "connection_type"),
            "quantity": "AI",
            "gsp_group": named(GSP_GROUPS, gsp_group),
            **site_items(site, "domestic", "direction"),
            "period_end": instants(day.period_ends[period]),
            "wh": wh.ravel(),
        }
    )
    return shapes.filter(direction="I").drop("direction")


def line_loss_factors(portfolio: Portfolio, day: SettlementDay) -> pl.DataFrame:
    """Losses rise with the load on the network, for which a home's demand stands in."""
    tariff, period = np.indices((len(market.TARIFFS), day.periods)).reshape(2, -1)
    distributor, within = np.divmod(tariff, market.TARIFFS_OF_A_DISTRIBUTOR)
    peak = np.array([site.peak_losses for site in market.SITES])[within // len(market.TARIFF_BAND_SHARES)]
    spread = portfolio.chance.generator("losses").uniform(0.8, 1.2, len(market.TARIFFS))[tariff]
    load = market.SITES[0].usual_wh(day)
    factors = 1 + peak * spread * (0.6 + 0.4 * load / load.max())[period]
    return pl.DataFrame(
        {
            "distributor": named(market.DISTRIBUTORS, distributor),
            "llf_id": named(market.TARIFFS, tariff),
            "settlement_day": day.date,
            "period": period + 1,
            "factor": [f"{factor:.3f}" for factor in factors.tolist()],
        }
    )
