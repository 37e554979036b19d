"""A BM Unit's allocated volume in one period, followed down to its classes and meters."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from mhhs.analysis.corrections import with_corrections, with_its_factors
from mhhs.analysis.source import AsOf
from mhhs.errors import InputError
from mhhs.protocol.questions import OneFigure
from mhhs.rules import correction
from mhhs.rules.arithmetic import BILLION, in_billionths, nearest


@dataclass(frozen=True)
class AllocatedFigure:
    bm_unit: str
    period: int
    as_of: AsOf
    wh: int
    classes: pl.DataFrame
    """A row for each class. Its `share` is its corrected total in billionths of a watt-hour, negative for export."""
    meters: pl.DataFrame
    """A row for each MPAN, largest first, with its `share` likewise, but of unrounded totals."""
    has_illustrative_weights: bool


def explain_allocated(as_of: AsOf, bm_unit: str, period: int) -> AllocatedFigure:
    as_of.check_period(period)
    asked = OneFigure(run=as_of.run, now=as_of.now, bm_unit=bm_unit, ccc_id=None, period=period)
    if not len(
        rows := pl.concat([pl.DataFrame(), *(answer.rows for answer in as_of.source.ask(asked))], how="diagonal")
    ):
        raise InputError(
            f"BM Unit {bm_unit} has no volumes in period {period} of {as_of.title}. Check its id, such as 2__CALFA000."
        )
    standing = with_its_factors(as_of)
    meters = with_corrections(rows, standing)
    if meters["correction_factor"].has_nulls():
        raise InputError(
            f"{as_of.title} has no allocated volume in period {period}, since GSP group {rows['gsp_group'][0]} had "
            "neither correction factors nor a take. Name a class to explain an uncorrected figure."
        )
    sign = pl.col("quantity").replace_strict({"AI": 1, "AE": -1})
    classes = _class_totals(meters).with_columns(sign=sign)
    exact = correction.corrected(*(classes[it].to_numpy() for it in ("wh", "correction_factor", "weight")))
    exact = exact * classes["sign"].to_numpy().astype(object)
    shares = pl.Series([correction.whole(value * BILLION) for value in exact], dtype=pl.Int128)
    meters = meters.with_columns(share=sign * (pl.col("corrected") + pl.col("corrected_losses")))
    return AllocatedFigure(
        bm_unit,
        period,
        as_of,
        correction.whole(np.sum(exact)),
        classes.with_columns(share=shares),
        meters.sort(pl.col("share").abs(), "mpan", descending=[True, False]),
        correction.has_illustrative_weights(classes, standing),
    )


def _class_totals(meters: pl.DataFrame) -> pl.DataFrame:
    """As they are published."""
    alike = ("quantity", "correction_factor")
    parts = [
        meters.select(*alike, ccc_id=ccc_id, component=pl.lit(component), weight=weight, exact=exact)
        for component, ccc_id, weight, exact in (
            ("C", "consumption_class", "weight", in_billionths(pl.col("wh"))),
            ("L", "losses_class", "weight_losses", pl.col("losses")),
        )
    ]
    sums = pl.concat(parts).group_by("ccc_id", "component", "weight", *alike).agg(pl.col("exact").sum(), mpans=pl.len())
    wh = pl.Series([nearest(exact, BILLION) for exact in sums["exact"]], dtype=pl.Int64)
    return sums.with_columns(wh=wh).drop("exact").sort("ccc_id", "component")
