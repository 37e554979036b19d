"""What a reconciliation comes to, as the tables that users get."""

from dataclasses import dataclass

import polars as pl

from mhhs.formats.official.figures import FIGURES, THING
from mhhs.formats.output import mwh
from mhhs.formats.output.tables import scaled
from mhhs.pricing.tables import gbp
from mhhs.reconciliation.cells import STAGES
from mhhs.rules.imbalance import in_pence

OF_RUN = ("settlement_day", "run", "their_run")

_STEP = pl.col("figure").replace_strict(
    {name: 10 ** (9 - it.places) for name, it in FIGURES.items()}, return_dtype=pl.Int64
)
_IS_ENERGY = pl.col("unit") == "MWh"


@dataclass(frozen=True)
class Reconciliation:
    """A difference is Elexon's figure less ours."""

    _cells: pl.DataFrame
    _suspects: pl.DataFrame
    problems: list[str]
    """A sentence for each report that lacks a part, or that we have no run for."""

    @property
    def agrees(self) -> bool:
        """Whether every report was compared, and every cell is within the tolerance."""
        return not self.problems and not self._cells["outside"].any()

    @property
    def cells(self) -> pl.DataFrame:
        exact = {name: scaled(pl.col(name).cast(pl.Int128) * _STEP, 9) for name in ("ours", "theirs", "difference")}
        pounds = pl.when(unit="GBP").then("difference").otherwise(in_pence(pl.col("value")))
        return self._cells.select(
            *OF_RUN, "report", "stage", "figure", *THING, "period", "unit", **exact, gbp=gbp(pounds), outside="outside"
        )

    @property
    def stages(self) -> pl.DataFrame:
        """A row for each report, stage and figure. `mwh` and `gbp` are net, with export counting against import."""
        differs, figure = pl.col("difference") != 0, pl.col("figure").first()
        is_priced = pl.col("value").filter(differs).is_not_null().all()
        sums = self._cells.group_by(*OF_RUN, "report", "stage", "figure").agg(
            cells=pl.len(),
            differing=differs.sum(),
            outside=pl.col("outside").sum(),
            unit=pl.col("unit").first(),
            net=pl.col("net").sum(),
            gross=pl.col("difference").abs().sum(),
            value=pl.when(is_priced).then(pl.col("value").sum()),
            place=figure.replace_strict(list(FIGURES), range(len(FIGURES))),
        )
        order = pl.col("stage").replace_strict(STAGES, range(len(STAGES)), return_dtype=pl.Int8)
        return sums.sort(*OF_RUN, order, "report", "place").select(
            *(*OF_RUN, "stage", "report", "figure", "cells", "differing", "outside"),
            mwh=mwh(pl.when(_IS_ENERGY).then("net")),
            either_way_mwh=mwh(pl.when(_IS_ENERGY).then("gross")),
            gbp=gbp(pl.when(unit="GBP").then("net").when(_IS_ENERGY).then(in_pence(pl.col("value")))),
        )

    @property
    def suspects(self) -> pl.DataFrame:
        """A row for each cell that differs and each meter that is named for it, largest first."""
        rows = self._suspects.sort(*OF_RUN, -pl.col("difference_wh").abs(), maintain_order=True)
        return rows.select(
            *OF_RUN,
            "report",
            "stage",
            *THING[:-1],
            mwh("difference_wh").alias("difference_mwh"),
            "verdict",
            "mpan",
            "cause",
        )
