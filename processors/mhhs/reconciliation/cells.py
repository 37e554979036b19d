"""Every compared cell of a run's reports, with the stage at which it differs and what that is worth."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from mhhs.columns.period_table import row_of
from mhhs.formats.official.figures import FIGURES, SCOPE, THING
from mhhs.pricing.figures import RunFigures
from mhhs.reconciliation.comparison import CHARGES, NEED_FACTORS, Comparison
from mhhs.rules import duos_charges
from mhhs.rules.imbalance import system_prices
from mhhs.rules.losses import loss_factor_id

STAGES = ("counts", "consumption", "losses", "correction", "rate")

_FIGURE, _DIFFERS = pl.col("figure"), pl.col("difference") != 0
_SUMS_OF_PERIODS = ("actual", "estimated", "allocated")
_TARIFF = [*SCOPE, "duos_tariff", "band"]


def cells_of(comparisons: Sequence[Comparison], figures: RunFigures, allowed_wh: int) -> pl.DataFrame:
    """Figures are whole numbers of their last place. `value` is watt-hours × a price in billionths."""
    cells = pl.concat(map(_listed, comparisons))
    price, has_price = system_prices(figures.standing)
    prices = pl.Series(
        [None, *(it if known else None for it, known in zip(price.tolist(), has_price, strict=True))], dtype=pl.Int128
    )
    cells = cells.with_columns(
        unit=_FIGURE.replace_strict({name: it.unit for name, it in FIGURES.items()}, return_dtype=pl.String),
        stage=_FIGURE.replace_strict({name: it.stage for name, it in FIGURES.items()}, return_dtype=pl.String),
        price=prices.gather(cells["period"].fill_null(0)),
    )
    if not any(comparison.has_other_weights for comparison in comparisons):
        cells = _with_corrections_traced(cells)
    cells = _with_charges_traced(cells, figures)
    is_energy, size = pl.col("unit") == "MWh", pl.col("difference").abs()
    allowed = pl.when(_FIGURE.is_in(_SUMS_OF_PERIODS)).then(allowed_wh * figures.periods).otherwise(allowed_wh)
    sign = pl.when(pl.col("quantity").eq_missing("AE")).then(-1).otherwise(1)
    return cells.with_columns(
        net=pl.col("difference") * sign,
        value=pl.when(is_energy).then(pl.col("difference").cast(pl.Int128) * sign * pl.col("price")),
        outside=pl.when(is_energy)
        .then(size > allowed)
        .otherwise(_DIFFERS & ((pl.col("stage") == "rate") | (allowed_wh == 0))),
    ).drop("price")


def _listed(comparison: Comparison) -> pl.DataFrame:
    table, compared = comparison.table, comparison.compared
    row, column = np.nonzero(compared)
    sides = {
        side: pl.when(pl.Series(table[f"{side}_given"][compared] > 0)).then(pl.Series(table[side][compared]))
        for side in ("ours", "theirs")
    }
    return table.keys[row].with_columns(
        report=pl.lit(comparison.report),
        period=pl.Series(column, dtype=pl.Int32).replace(0, None),
        difference=pl.Series(comparison.difference[compared]),
        **sides,
    )


def _with_corrections_traced(cells: pl.DataFrame) -> pl.DataFrame:
    """Corrected figures differ at an earlier stage if the factors and weights agree, and so does all other energy.

    Where class ids differ, our own weights on other classes show only in a class whose energy agrees.
    """
    differing, where, cell = cells.filter(_DIFFERS), ["gsp_group", "supplier", "period"], ["report", *THING, "period"]
    follows, stage = _FIGURE.is_in(NEED_FACTORS[2:]) & _DIFFERS, pl.col("stage")
    if "weight" in differing["figure"] or not cells.select(follows.any()).item():
        return cells
    for earlier in ("losses", "consumption"):
        moved = differing.filter(pl.col("report").str.contains("003|006"), stage=earlier)
        places = pl.concat([moved[where], moved[where].with_columns(period=pl.lit(None, pl.Int32))]).unique()
        has_moved = (
            pl.when(figure="corrected")
            .then(pl.Series(row_of(cells[cell], moved[cell]) >= 0))
            .otherwise(pl.Series(row_of(cells[where], places) >= 0))
        )
        stage = pl.when(follows & has_moved).then(pl.lit(earlier)).otherwise(stage)
    has_other_cause = ((pl.col("traced") == "correction") & _DIFFERS).any().over("gsp_group")
    cells = cells.with_columns(traced=stage)
    return cells.with_columns(stage=pl.when(has_other_cause).then("stage").otherwise("traced")).drop("traced")


def _with_charges_traced(cells: pl.DataFrame, figures: RunFigures) -> pl.DataFrame:
    """A charge differs at an earlier stage if our rate on their quantity gives their charge."""
    if not cells.select((_FIGURE.is_in(CHARGES) & _DIFFERS).any()).item():
        return cells
    rates = duos_charges.charges(figures.tariffs(), figures.standing).with_columns(
        duos_tariff=loss_factor_id(pl.col("duos_tariff")), band=pl.col("charge").replace(duos_charges.FIXED, None)
    )
    amounts = cells.filter(_FIGURE.is_in(["mpans", "consumption"]), report="REP-901").join(
        rates.drop_nulls("rate_pence").unique(_TARIFF), on=_TARIFF, nulls_equal=True
    )
    amount, rate = pl.col("theirs").fill_null(0), pl.col("rate_pence")
    due = (
        pl.when(figure="mpans")
        .then(duos_charges.fixed_charge(amount, rate))
        .otherwise(duos_charges.unit_charge(amount, rate))
    )
    expected = amounts.filter(_DIFFERS).select("report", *_TARIFF, due=due, earlier="stage")
    cells = cells.join(expected, on=["report", *_TARIFF], how="left", nulls_equal=True, maintain_order="left")
    follows = _FIGURE.is_in(CHARGES) & (pl.col("theirs").fill_null(0) == pl.col("due"))
    return cells.with_columns(stage=pl.when(follows).then("earlier").otherwise("stage")).drop("due", "earlier")
