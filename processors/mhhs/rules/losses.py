"""Line losses."""

import numpy as np
import polars as pl

from mhhs.columns.arrays import Ints, Mask
from mhhs.columns.period_table import looked_up
from mhhs.rules.arithmetic import BILLION, product
from mhhs.rules.codes import ITEM_ENDED, LOSS_FACTOR_OF_TARIFF
from mhhs.rules.standing import Standing


def loss_factor_id(written: pl.Expr) -> pl.Expr:
    """Ids are text, compared in upper case and padded to 3: `1` is `001`, and `1E1` is no number."""
    return pl.when(written == ITEM_ENDED).then(written).otherwise(written.str.to_uppercase().str.pad_start(3, "0"))


def with_tariff_ids(values: pl.DataFrame, tariff_loss_factors: pl.DataFrame) -> pl.DataFrame:
    """Where the id follows the DUoS tariff, look it up. A tariff that is not listed is its own id."""
    follows = pl.col("llf_id") == LOSS_FACTOR_OF_TARIFF
    if not values.select(follows.any()).item():
        return values
    listed = tariff_loss_factors.rename({"llf_id": "listed_id"})
    values = values.join(listed, on=["distributor", "duos_tariff"], how="left", maintain_order="left")
    of_tariff = pl.coalesce("listed_id", loss_factor_id(pl.col("duos_tariff")))
    return values.with_columns(llf_id=pl.when(follows).then(of_tariff).otherwise("llf_id")).drop("listed_id")


def loss_factors(cases: pl.DataFrame, standing: Standing) -> tuple[Ints, Mask]:
    """LLF, MDS 11.1: in billionths for each case and period, and where it is missing. A missing factor is 1."""
    found = looked_up(cases, standing.loss_factors)
    missing = found < 0
    return np.where(missing, BILLION, found), missing


def losses(wh: Ints, factor_billionths: Ints) -> tuple[Ints, Ints]:
    """MDS 11.2: (LLF − 1) × consumption, unrounded: whole watt-hours and billionths of one."""
    return product(wh, factor_billionths - BILLION)
