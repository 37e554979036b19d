"""A history: what arrived, in the order in which it is to be played."""

from dataclasses import dataclass

import polars as pl


@dataclass(frozen=True)
class Step:
    """A batch of one kind of input. A `calendar` step means "make these runs now"."""

    name: str
    frame: pl.DataFrame
