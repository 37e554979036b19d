"""What a run reports MPAN by MPAN: the values that it defaulted, and de-energised consumption."""

import numpy as np
import polars as pl

from mhhs.columns.period_table import PeriodTable
from mhhs.rules.settlement import de_energised, takes_a_shape
from mhhs.rules.shapes import NO_SHAPE
from mhhs.rules.standing import Standing

RUNS_WITHOUT_DEFAULTS = ("II",)


def defaults(mpan_cells: PeriodTable, standing: Standing) -> pl.DataFrame:
    """MDS 9.2, 14.1: a message for each MPAN, registration and load shape. Export is zero, with no shape."""
    cells = mpan_cells.where(pl.col("defaulted")).with_keys(ccc_id=pl.col("consumption_class"))
    shapes = standing.load_shapes.shaped(cells.keys)
    names = pl.concat([shapes.names, pl.Series(["zero", "no load shape, so a run fails"])])  # NO_SHAPE is the last
    takes = cells.mask(takes_a_shape)[:, None]
    source, row = np.where(takes, shapes.source, len(shapes.names)), np.where(takes, shapes.row, NO_SHAPE)
    left, messages = cells["count"] > 0, list[pl.DataFrame]()
    while not messages or left.any():  # once, unless a shape has gaps that a wider one filled
        first = source[np.arange(len(cells)), left.argmax(axis=1)]
        these = left & (source == first[:, None])
        named = cells.with_keys(load_shape=names[first])
        messages.append(named.listed(these, shapes.flags[row[these]], wh=cells["wh"]))
        left &= ~these
    return pl.concat(messages)


def de_energised_consumption(mpan_cells: PeriodTable) -> pl.DataFrame:
    """MDS 9.3: actual values of de-energised MPANs are settled, and reported."""
    cells = mpan_cells.where(pl.col("settled") & de_energised)
    return cells.listed(cells["count"] > 0, wh=cells["wh"])
