"""Line losses (MDS 8 and 11.2)."""

import polars as pl

from mhhs.rules.codes import ITEM_ENDED


def loss_factor_id(written: pl.Expr) -> pl.Expr:
    """Ids are text, compared in upper case and padded to 3: `1` is `001`, and `1E1` is no number."""
    return pl.when(written == ITEM_ENDED).then(written).otherwise(written.str.to_uppercase().str.pad_start(3, "0"))
