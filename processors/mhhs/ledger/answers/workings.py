"""The working behind a figure: a row for each MPAN's value, with its factor and its unrounded losses."""

import numpy as np
import polars as pl

from mhhs.columns.period_table import PeriodTable
from mhhs.rules.arithmetic import in_billionths
from mhhs.rules.losses import loss_factors, losses
from mhhs.rules.standing import Standing


def workings(cells: PeriodTable, standing: Standing, period: int | None = None) -> pl.DataFrame:
    """For one period or all. `factor` is in billionths, and `losses` in billionths of a watt-hour."""
    present = cells["count"] > 0
    if period is not None:
        present = present & (np.arange(1, standing.day.periods + 1) == period)
    cell, index = np.nonzero(present)
    factor, missing = loss_factors(cells.keys, standing)
    whole_wh, billionths = losses(cells["wh"][present], factor[present])
    return cells.keys[cell].with_columns(
        **{name: figure[present] for name, figure in cells.figures.items() if name != "count"},
        period=(index + 1).astype(np.int32),
        factor=factor[present],
        factor_missing=missing[present],
        losses=in_billionths(pl.lit(pl.Series(whole_wh))) + pl.Series(billionths),
    )
