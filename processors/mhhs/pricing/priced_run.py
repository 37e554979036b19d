"""One run's charges, and whatever of it cannot be priced."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from mhhs.columns.arrays import Ints, Mask
from mhhs.columns.period_table import PeriodTable, signed_by_period
from mhhs.formats.run_id import RunId
from mhhs.pricing.figures import RunFigures
from mhhs.rules import correction, duos_charges, imbalance
from mhhs.rules.arithmetic import BILLION, nearest
from mhhs.rules.findings import periods_text

IMBALANCE, DUOS = "imbalance", "duos"
TARIFF = ("gsp_group", "distributor", "supplier", "duos_tariff")
UNPRICED = pl.Schema(dict.fromkeys(("charge", *TARIFF, "periods"), pl.String) | {"wh": pl.Int64, "cause": pl.String})

_OWNER = ["gsp_group", "supplier"]


@dataclass(frozen=True)
class PricedRun:
    run: RunId
    imbalance: pl.DataFrame
    """supplier, period, credited_wh, contract_wh, imbalance_wh, gbp_per_mwh and pence."""
    duos: pl.DataFrame
    """The `TARIFF`, charge, amount, rate_pence and pence."""
    unpriced: pl.DataFrame
    warnings: list[str]


def priced(figures: RunFigures) -> PricedRun:
    of_imbalance, lacking = _imbalance(figures)
    rows = duos_charges.charges(figures.tariffs(), figures.standing)
    energy = pl.when(pl.col("charge").ne_missing(duos_charges.FIXED)).then("amount").sum()
    unpriced = rows.drop_nulls("cause").group_by(*TARIFF, "cause", maintain_order=True).agg(wh=energy)
    rows, warnings = rows.filter(pl.col("cause").is_null()), list[str]()
    if len(of_imbalance):
        warnings += [f"{it.subject}: {it.message}" if it.subject[0] == "_" else it.message for it in figures.doubts()]
    if len(odd := rows.filter(pl.col("charge") != duos_charges.FIXED, pl.col("pence") > 0, direction="E")):
        warnings.append(
            f"Export is charged at positive rates, as in {odd['distributor'][0]}'s tariff {odd['duos_tariff'][0]}."
        )
    lacking = pl.concat([UNPRICED.to_frame(), lacking, unpriced.with_columns(charge=pl.lit(DUOS))], how="diagonal")
    return PricedRun(
        figures.run, of_imbalance, rows.select(*TARIFF, "charge", "amount", "rate_pence", "pence"), lacking, warnings
    )


def _imbalance(figures: RunFigures) -> tuple[pl.DataFrame, pl.DataFrame]:
    standing, suppliers = figures.standing, _by_supplier(figures)
    contract_wh, has_contract = signed_by_period(suppliers.keys, standing["contracts"], pl.col("wh"), figures.periods)
    price, has_price = imbalance.system_prices(standing)
    is_due = (suppliers["count"] > 0) | has_contract
    lacks = {
        "correction factor": suppliers["without_factor"] > 0,
        "loss multiplier": suppliers["without_multiplier"] > 0,
        "contract": ~has_contract,
        "system price": np.broadcast_to(~has_price, is_due.shape),
    }
    is_priced = is_due & ~np.any(list(lacks.values()), axis=0)
    row, index = np.nonzero(is_priced)
    exact = imbalance.energy_imbalance(contract_wh[is_priced], suppliers["credited"][is_priced])
    rows = pl.DataFrame(
        {
            "supplier": suppliers.keys["supplier"].gather(row),
            "period": (index + 1).astype(np.int32),
            "credited_wh": nearest(suppliers["credited"][is_priced], BILLION).astype(np.int64),
            "contract_wh": contract_wh[is_priced],
            "imbalance_wh": nearest(exact, BILLION).astype(np.int64),
            "pence": imbalance.imbalance_charge(exact, price[index]).astype(np.int64),
        }
    ).join(standing["system_prices"].select("period", "gbp_per_mwh"), on="period", maintain_order="left")
    strangers = standing["contracts"].join(suppliers.keys, on="supplier", how="anti").filter(pl.col("wh") != 0)
    without_volumes = strangers.group_by("supplier").agg(
        pl.col("wh").sum(), cause=pl.lit("it has contracts, and no volumes in the run")
    )
    lacking = pl.concat(
        [_lacking(suppliers, is_due & ~is_priced, lacks), without_volumes.sort("supplier")], how="diagonal"
    )
    return rows, lacking.with_columns(charge=pl.lit(IMBALANCE))


def _by_supplier(figures: RunFigures) -> PeriodTable:
    """`credited` is exact, and `net_wh` is uncorrected."""
    totals, standing = figures.totals, figures.standing
    net = totals.with_figures(wh=totals["wh"] * correction.signs_of(totals.keys, standing)).summed(_OWNER)
    volumes = [net.only("wh").with_figures(wh=np.zeros_like(net["wh"]))]
    if allocated := figures.allocated.tables.get("allocated_volumes"):
        volumes += [allocated.only("wh"), figures.allocated_disconnections.only("wh")]
    multiplier, has_multiplier = imbalance.loss_multipliers(net.keys, standing)
    _, has_factor = correction.factors(net.keys, np.zeros(len(net), bool), standing)
    by_group = {
        "credited": imbalance.credited_energy(PeriodTable.concatenated(volumes).summed(_OWNER), multiplier),
        "count": net["count"],
        "net_wh": net["wh"],
        "without_factor": net["count"] * ~has_factor,
        "without_multiplier": net["count"] * ~has_multiplier,
    }
    return PeriodTable(net.keys, by_group).summed(["supplier"]).sorted()


def _lacking(suppliers: PeriodTable, unpriced: Mask, lacks: dict[str, Mask]) -> pl.DataFrame:
    """A row for each supplier and set of causes."""
    causes: Ints = sum((mask << bit for bit, mask in enumerate(lacks.values())), np.zeros(unpriced.shape, np.int64))
    rows = []
    for row in np.flatnonzero(unpriced.any(axis=1)):
        for code in np.unique(causes[row, unpriced[row]]).tolist():
            index = np.flatnonzero(unpriced[row] & (causes[row] == code))
            cause = "there is no " + ", no ".join(name for bit, name in enumerate(lacks) if code >> bit & 1)
            wh = int(suppliers["net_wh"][row, index].sum())
            rows.append((suppliers.keys["supplier"][int(row)], periods_text(index).partition(" ")[2], wh, cause))
    return pl.DataFrame(rows, {it: UNPRICED[it] for it in ("supplier", "periods", "wh", "cause")}, orient="row")
