"""The correction that VAS makes to a volume, shown for one MPAN at a time."""

import numpy as np
import polars as pl

from mhhs.analysis.audit import recounted
from mhhs.analysis.source import AsOf
from mhhs.rules import correction
from mhhs.rules.arithmetic import in_billionths
from mhhs.rules.standing import Standing


def with_its_factors(as_of: AsOf) -> Standing:
    """Factors that follow from a group take depend on every MPAN, so the run is then added up again."""
    return recounted(as_of).factors[0] if len(as_of.standing["group_take"]) else as_of.standing


def with_corrections(rows: pl.DataFrame, standing: Standing) -> pl.DataFrame:
    """Add `correction_factor`, and for the consumption and the losses class its weight and the corrected volume.

    Factors and weights are in billionths, and `corrected` and `corrected_losses` in billionths of a watt-hour. The run
    corrects rounded class totals (DDE 3.18), so these need not sum to its figure to the last watt-hour.
    """
    exports = (rows["quantity"] == "AE").to_numpy()
    factors, has_factor = correction.factors(rows, exports, standing)
    place = np.arange(len(rows)), rows["period"].to_numpy() - 1
    factor, known = factors[place], pl.Series(has_factor[place])
    columns: dict[str, pl.Expr] = {"correction_factor": pl.when(known).then(pl.Series(factor))}
    for component, ccc_id, volume, suffix in (
        ("C", "consumption_class", rows.select(in_billionths(pl.col("wh"))).to_series(), ""),
        ("L", "losses_class", rows["losses"], "_losses"),
    ):
        weight = correction.weights(rows.select(ccc_id=ccc_id, component=pl.lit(component)), standing)
        exact = correction.corrected(np.array(volume.to_list(), object), factor, weight)
        columns[f"weight{suffix}"] = pl.lit(pl.Series(weight))
        columns[f"corrected{suffix}"] = pl.when(known).then(
            pl.Series([correction.whole(v) for v in exact], dtype=pl.Int128)
        )
    return rows.with_columns(**columns)
