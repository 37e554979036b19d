"""What all of Elexon's files have in common."""

from datetime import date

import polars as pl

from mhhs.formats.fields import KINDS
from mhhs.formats.tables import Table
from mhhs.rules.parameters import Parameters

RANKS = {"revision": KINDS["number"], "issued_at": KINDS["any_time"]}
"""Columns that may follow the header's in a download's chunks, to say which of two rows is the newer."""

_MOST_HALF_HOURS = 50


class Download(Table):
    """A table whose header is already that of the table of ours that it `holds`."""

    holds: str

    def in_periods(self, rows: pl.DataFrame, parameters: Parameters) -> pl.DataFrame:
        """Elexon numbers half hours. A shorter settlement period takes the value of the half hour that it lies in."""
        if "period" not in rows.columns or not parameters.rows:
            return rows
        minutes: dict[date, int] = {day: parameters.day(day).minutes for day in rows["settlement_day"].unique()}
        if set(minutes.values()) <= {30}:
            return rows
        if any(30 % length for length in minutes.values()) or (rows["period"] > _MOST_HALF_HOURS).any():
            raise self.refusal(
                f"is read as half hours, which do not fit period_minutes. Give these values in {self.holds}.csv."
            )
        parts = 30 // pl.col("settlement_day").replace_strict(minutes)
        last = pl.col("period") * parts
        return rows.with_columns(period=pl.int_ranges(last - parts + 1, last + 1, dtype=pl.Int32)).explode("period")
