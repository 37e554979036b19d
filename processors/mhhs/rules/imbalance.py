"""Energy imbalance (BSC Section T), for a supplier with no balancing services, subsidiaries or generation units."""

import numpy as np
import polars as pl

from mhhs.columns.arrays import Array, Ints, Mask
from mhhs.columns.period_table import PeriodTable, signed_by_period
from mhhs.rules.arithmetic import BILLION, billionths, nearest
from mhhs.rules.standing import Standing

VALUE_OF_A_PENNY = BILLION * 10**6 // 100
"""Of watt-hours × a price in billionths of a pound for a MWh."""


def loss_multipliers(keys: pl.DataFrame, standing: Standing) -> tuple[Ints, Mask]:
    """TLM, BSC T 2.3.1: in billionths for each row and period, and whether it is known.

    It is the delivering one if the group's trading unit delivers, whatever the supplier's own sign.
    """
    group, periods = keys[["gsp_group"]], standing.day.periods
    trading_wh, _ = signed_by_period(group, standing["trading_units"], pl.col("wh"), periods)
    (offtaking, known), (delivering, _) = (
        signed_by_period(group, standing["transmission_losses"], billionths(pl.col(name)), periods)
        for name in ("offtaking", "delivering")
    )
    return np.where(trading_wh > 0, delivering, offtaking), known


def credited_energy(volumes: PeriodTable, multiplier: Ints) -> Array:
    """QCE, BSC T 4.2.1, 4.5: (BMUADV + BMUADDV) × the loss multiplier, in billionths of a watt-hour."""
    exact: Array = volumes["wh"].astype(object) * multiplier.astype(object)
    return exact


def energy_imbalance(contract_wh: Ints, credited: Array) -> Array:
    """QAEI, BSC T 4.6: contracts less credited energy, in billionths of a watt-hour. Positive is long."""
    exact: Array = contract_wh.astype(object) * BILLION - credited
    return exact


def imbalance_charge(imbalance: Array, price: Ints) -> Array:
    """CAEI, BSC T 4.7: −imbalance × the system price, in pence. The supplier pays a positive charge.

    Rounding to the penny is our reading.
    """
    pence: Array = nearest(-imbalance * price.astype(object), BILLION * VALUE_OF_A_PENNY)
    return pence


def in_pence(value: pl.Expr) -> pl.Expr:
    """Of watt-hours × a price in billionths."""
    return nearest(value, pl.lit(VALUE_OF_A_PENNY, pl.Int128)).cast(pl.Int64)


def system_prices(standing: Standing) -> tuple[Ints, Mask]:
    """In billionths of a pound for a MWh, for each period, and whether it is known."""
    prices, periods = standing["system_prices"], standing.day.periods
    day = pl.DataFrame({"settlement_day": [standing.day.date]})
    price, known = signed_by_period(day, prices, billionths(pl.col("gbp_per_mwh")), periods)
    return price[0], known[0]
