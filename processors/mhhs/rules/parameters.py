"""Dated parameters."""

from dataclasses import dataclass
from datetime import date
from decimal import Decimal

import polars as pl

from mhhs.rules.days import SettlementDay

DEFAULTS = {"period_minutes": "30", "max_kwh": "1000000", "dce_cost": "75.13"}

HIGHEST_MAX_KWH = 100_000_000
"""With `max_kwh` at most this, a period's sum over 90 million MPANs fits in 64 bits."""


@dataclass(frozen=True)
class Parameters:
    """Rows of (name, value, first day), in the order received. A later row for the same name and day replaces."""

    rows: tuple[tuple[str, str, date | None], ...] = ()

    def amended(self, rows: pl.DataFrame) -> "Parameters":
        return Parameters(self.rows + tuple(rows[["name", "value", "from_day"]].rows()))

    def value(self, name: str, day: date) -> Decimal:
        by_start = {start or date.min: value for row_name, value, start in self.rows if row_name == name}
        started = [start for start in by_start if start <= day]
        return Decimal(by_start[max(started)] if started else DEFAULTS[name])

    def day(self, day: date) -> SettlementDay:
        """MDS 1.7: the period's length can be set."""
        return SettlementDay(day, int(self.value("period_minutes", day)))

    def max_wh(self, day: date) -> int:
        return int(self.value("max_kwh", day) * 1000)
