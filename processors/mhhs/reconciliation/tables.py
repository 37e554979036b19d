"""The factors and weights of a REP-003, as tables for later runs."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from mhhs.columns.period_table import PeriodTable, row_of
from mhhs.formats.catalogue import row_schema
from mhhs.formats.official.figures import OF_CLASS
from mhhs.formats.wording import some
from mhhs.pricing.figures import RunFigures
from mhhs.reconciliation.levels import their_classes
from mhhs.rules.arithmetic import billionths
from mhhs.rules.correction import classes_of, factor_text

NEAREST = 0.05
"""A class of theirs is taken to be one of ours only if their energy differs by less than this share."""

_FIGURE, _CLASS = pl.col("figure"), ["ccc_id", "component"]


def factor_rows(theirs: PeriodTable, figures: RunFigures) -> pl.DataFrame:
    sides = []
    for name in ("import_factor", "export_factor"):
        own = theirs.where(_FIGURE.eq(name))
        row, period = np.nonzero(own["given"])
        texts = pl.Series(name, map(factor_text, own["value"][row, period].tolist()), pl.String)
        sides.append(pl.DataFrame([own.keys["gsp_group"].gather(row), pl.Series("period", period), texts]).unique())
    rows = sides[0].join(sides[1], on=["gsp_group", "period"]).sort("gsp_group", "period")
    return rows.with_columns(settlement_day=figures.run.settlement_day)


def class_rows(theirs: PeriodTable, figures: RunFigures, has_class_ids: bool, notes: list[str]) -> pl.DataFrame:
    """Our classes whose weight is not Elexon's, with Elexon's, from the run's day. A report gives no class's flags."""
    table = theirs.where(_FIGURE == "weight")
    weights = table.keys[_CLASS].with_columns(weight=pl.Series(table["value"][:, 0])).unique()
    ours = figures.standing["consumption_classes"]
    if not has_class_ids:
        weights = pl.DataFrame(list(_matched(theirs, weights, figures)), weights.schema, orient="row")
    used = figures.totals.keys.join(theirs.keys, on=["gsp_group", "supplier"], how="semi")
    if len(unmatched := used.join(weights, on=_CLASS, how="anti")["ccc_id"].unique().sort()):
        notes.append(
            f"Warning: The reports do not show the weights of {some(unmatched.to_list())}, which keep their own."
        )
    is_new = (billionths(pl.col("scaling_weight")) != pl.col("weight")) | (pl.col("scaling_weight") == "1") & pl.col(
        "ccc_id"
    ).str.starts_with("X-")
    changed = ours.join(weights, on=_CLASS, maintain_order="left").filter(is_new)
    texts = pl.Series(map(factor_text, changed["weight"]), dtype=pl.String).str.replace(r"(\.\d\d\d*?)0*$", "${1}")
    by = [name for name in row_schema("consumption_classes") if name in ours.columns]
    rows = changed.with_columns(scaling_weight=texts).group_by(by, maintain_order=True)
    return rows.agg(qualities=pl.col("quality").str.join(" ")).with_columns(from_day=figures.run.settlement_day)


def _matched(theirs: PeriodTable, weights: pl.DataFrame, figures: RunFigures) -> Iterator[tuple[str, str, int]]:
    """Each of our classes takes the weight of their class of the same kind that has nearly the same energy."""
    energy = theirs.where(_FIGURE.is_in(["consumption", "losses"]) & pl.col("report").str.starts_with("REP-003"))
    energy = energy.where(pl.col("report") == pl.col("report").min())
    owners = energy.keys[["gsp_group", "supplier"]].unique()
    ours = figures.totals.where(row_of(figures.totals.keys[owners.columns], owners) >= 0).summed(_CLASS)
    energy = energy.summed(_CLASS)
    described = energy.keys.with_row_index().join(their_classes(theirs), on=_CLASS).join(weights, on=_CLASS)
    for place, own in enumerate(classes_of(ours.keys, figures.standing).iter_rows(named=True)):
        alike = described.filter(
            pl.col(item).fill_null(own[item]) == own[item] for item in ("component", *OF_CLASS[1:])
        )
        apart = np.abs(energy["value"][alike["index"].to_numpy(), 1:] - ours["wh"][place]).sum(axis=1)
        near = alike.filter(apart <= NEAREST * np.abs(ours["wh"][place]).sum())["weight"].unique()
        if len(near) == 1:
            yield own["ccc_id"], own["component"], near[0]
