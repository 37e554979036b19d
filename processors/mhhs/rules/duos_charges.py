"""Aggregated DUoS charges, on volumes that are uncorrected and have no losses."""

import numpy as np
import polars as pl

from mhhs.columns.arrays import Ints
from mhhs.columns.period_table import PeriodTable, groups
from mhhs.rules import bands
from mhhs.rules.arithmetic import BILLION, billionths, nearest
from mhhs.rules.codes import BANDS
from mhhs.rules.losses import loss_factor_id
from mhhs.rules.standing import Standing

FIXED = "fixed"
NO_BAND = -1

_NETWORK = ["distributor", "gsp_group"]
_RATES = [f"{charge}_pence" for charge in (*BANDS, FIXED)]


def unit_charge(wh: pl.Expr, rate_pence: pl.Expr) -> pl.Expr:
    """A band's rate × its kWh, in pence. Rounding each row to the penny is our reading."""
    return nearest(wh.cast(pl.Int128) * billionths(rate_pence), pl.lit(1000 * BILLION, pl.Int128)).cast(pl.Int64)


def fixed_charge(mpans: pl.Expr, rate_pence: pl.Expr) -> pl.Expr:
    """The rate × the day's MPANs, in pence."""
    return nearest(mpans.cast(pl.Int128) * billionths(rate_pence), pl.lit(BILLION, pl.Int128)).cast(pl.Int64)


def mpans_of_the_day(tariffs: PeriodTable) -> Ints:
    """Our reading: the highest energised count of any period."""
    most: Ints = tariffs["energised_count"].max(axis=1)
    return most


def period_bands(keys: pl.DataFrame, standing: Standing) -> Ints:
    """For each row and period, its place in `BANDS`, or `NO_BAND` if the network's bands are not known."""
    networks, network = groups(keys[_NETWORK])
    rows = _of_network(networks, standing["duos_bands"].filter(days=bands.kind_of(standing.day)), [])
    known = np.full((len(networks), standing.day.periods), NO_BAND)
    for place, row in enumerate(rows.iter_rows(named=True)):
        if row["listed"]:
            known[place] = bands.by_period(row, standing.day)
    return known[network]


def charges(tariffs: PeriodTable, standing: Standing) -> pl.DataFrame:
    """A row for each tariff and `charge`: its `amount` in Wh or MPANs, `rate_pence` and `pence`, or else a `cause`.

    A band that has no period on the day has no row. Nor has a fixed charge that the tariff's rates leave blank.
    """
    keys = tariffs.keys.with_columns(tariff_id=loss_factor_id(pl.col("duos_tariff")))
    rates = standing["duos_rates"].rename({"duos_tariff": "tariff_id"})
    keys, band = _of_network(keys, rates, ["tariff_id"]).with_row_index("row"), period_bands(keys, standing)
    has_rates = pl.col("distributor").is_in(rates["distributor"].implode())
    unlisted = (
        pl.when(pl.col("duos_tariff").is_null())
        .then(pl.lit("the MPANs have no tariff id"))
        .when(~has_rates)
        .then(pl.lit("the distributor has no rates for the day"))
        .when(~pl.col("listed"))
        .then(pl.lit("the distributor's rates lack this tariff, or are for another GSP group"))
    )
    parts = []
    for place, charge in (*enumerate(BANDS), (NO_BAND, None)):
        within = (band == place) & (tariffs["count"] > 0)
        rate = pl.col(f"{charge}_pence") if charge else pl.lit(None, pl.String)
        lacking = f"the tariff has no {charge} rate" if charge else "the distributor has no time bands for the day"
        rows = keys.with_columns(
            charge=pl.lit(charge, pl.String), amount=(tariffs["wh"] * within).sum(axis=1), rate_pence=rate
        )
        cause = pl.coalesce(unlisted, pl.when(pl.col("rate_pence").is_null()).then(pl.lit(lacking)))
        pence = unit_charge(pl.col("amount"), pl.col("rate_pence"))
        parts.append(rows.filter(within.any(axis=1)).with_columns(pence=pence, cause=cause))
    fixed = keys.with_columns(charge=pl.lit(FIXED), amount=mpans_of_the_day(tariffs), rate_pence=f"{FIXED}_pence")
    fixed = fixed.with_columns(pence=fixed_charge(pl.col("amount"), pl.col("rate_pence")), cause=unlisted)
    parts.append(fixed.filter(pl.col("pence").is_not_null() | pl.col("cause").is_not_null()))
    return pl.concat(parts).sort("row", maintain_order=True).drop("row", "tariff_id", "listed", *_RATES)


def _of_network(keys: pl.DataFrame, table: pl.DataFrame, also: list[str]) -> pl.DataFrame:
    """Each key with its row of the table, and whether it is `listed`. A row for its own GSP group wins."""
    numbered, own = keys.with_row_index("_key"), ["distributor", *also]
    rows = table.rename({"gsp_group": "_group"}).with_columns(listed=True)
    fitting = numbered.select("_key", "gsp_group", *own).join(rows, on=own)
    fitting = fitting.filter(pl.col("_group").is_null() | (pl.col("_group") == pl.col("gsp_group")))
    best = fitting.sort("_group").unique("_key", keep="last").drop("_group", "gsp_group", *own)
    found = numbered.join(best, on="_key", how="left", maintain_order="left")
    return found.with_columns(pl.col("listed").fill_null(False)).drop("_key")
