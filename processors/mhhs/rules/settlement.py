"""What a run settles for an MPAN in a period, and where it is allocated.

Cells are sums of like values: their keys are the registration items, `registered`, `quality` (null where no value is
held), `disagrees`, `zero`, `mapped_unit` and `storage`; their figures are `wh` and `count`. They may be one MPAN's or
millions', because every rule here is linear.
"""

import numpy as np
import polars as pl

from mhhs.columns.arrays import columns_of, rows_at, translated
from mhhs.columns.period_table import PeriodTable
from mhhs.rules.bm_units import with_bm_unit
from mhhs.rules.classes import with_classes
from mhhs.rules.codes import ACTUAL_FLAGS, DE_ENERGISED, DEFAULT_FLAGS, ENERGISED, QUANTITY_OF_DIRECTION
from mhhs.rules.losses import with_tariff_ids
from mhhs.rules.registration import host_distributor
from mhhs.rules.shapes import CATEGORY
from mhhs.rules.standing import Standing

DIP_ID_LENGTH = 10

energised = pl.col("registered") & (pl.col("status") == ENERGISED)
de_energised = pl.col("registered") & (pl.col("status") == DE_ENERGISED)
actual = pl.col("quality").is_in(ACTUAL_FLAGS)
usable = ~pl.col("disagrees")
"""A held value whose quantity disagrees with the direction is as none."""

quantity_of_direction = translated(pl.col("direction"), QUANTITY_OF_DIRECTION)

takes_a_shape = pl.col("defaulted") & (pl.col("direction") == "I")
"""A missing export value is zero instead."""

_is_settled = (usable & (energised | (de_energised & actual & ~pl.col("zero")))).fill_null(False)
_is_defaulted = (energised & pl.col("quality").is_null()).fill_null(False)
_default_flag = translated(
    pl.concat_str("direction", "market_segment"),
    {direction + segment: flag for (direction, segment), flag in DEFAULT_FLAGS.items()},
)
_settled_flag = pl.when(_is_defaulted).then(_default_flag).otherwise("quality")
_is_unlisted = pl.col("distributor").str.len_bytes() == DIP_ID_LENGTH


def settled(cells: PeriodTable, standing: Standing) -> PeriodTable:
    """SPC, MDS 2.6, 4.3, 8.1, 8.2, 9.1: the held value, or for an energised MPAN with none, its load shape or zero.

    The cells gain `settled`, `defaulted`, BM Unit and classes among their keys.
    """
    keys = with_known_parties(cells.keys, standing["participants"]).with_columns_seq(
        settled=_is_settled, defaulted=_is_defaulted, quantity=quantity_of_direction, quality=_settled_flag
    )
    keys = with_tariff_ids(keys, standing["tariff_loss_factors"])
    keys = with_classes(with_bm_unit(keys, standing["bm_units"]), standing["consumption_classes"])
    return _with_shapes(PeriodTable(keys, cells.figures), standing)


def _with_shapes(cells: PeriodTable, standing: Standing) -> PeriodTable:
    """Also adds `lacks_shape` and `derived_shape`, which hold if they do in any period that is defaulted."""
    rows = np.flatnonzero(cells.mask(takes_a_shape))
    lacks, derived = np.zeros(len(cells), bool), np.zeros(len(cells), bool)
    if len(rows):
        shapes = standing.load_shapes.shaped(rows_at(columns_of(cells.keys, CATEGORY), rows))
        count = cells["count"][rows]
        wh = cells["wh"].copy()
        wh[rows] = shapes.wh * count
        cells = cells.with_figures(wh=wh)
        lacks[rows] = (~shapes.found & (count != 0)).any(axis=1)
        derived[rows] = (shapes.derived & (count != 0)).any(axis=1)
    return cells.with_keys(lacks_shape=pl.Series(lacks), derived_shape=pl.Series(derived))


def with_known_parties(keys: pl.DataFrame, participants: pl.DataFrame) -> pl.DataFrame:
    """Reports name parties by MPID. A distributor known only by an unlisted DIP id is taken to be the host."""
    if len(participants):
        mpids = pl.col("supplier", "distributor").replace(participants["dip_id"], participants["mpid"])
        keys = keys.with_columns(mpids)
    return keys.with_columns_seq(
        unlisted_distributor=pl.when(_is_unlisted).then("distributor"),
        distributor=pl.when(_is_unlisted).then(host_distributor()).otherwise("distributor"),
    )
