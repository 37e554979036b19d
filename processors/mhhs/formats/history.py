"""A history: what arrived, in the order in which it is to be played."""

from dataclasses import dataclass
from datetime import datetime

import polars as pl


@dataclass(frozen=True)
class Step:
    """A batch of one kind of input. A `calendar` step means "make these runs now"."""

    name: str
    frame: pl.DataFrame
    received_at: datetime | None = None
    """When the batch's last message arrived, or None for input that has no receipt time."""
