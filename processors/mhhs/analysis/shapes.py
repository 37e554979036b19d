"""Derives the load shapes that a run needs from the readings held so far."""

from datetime import date, timedelta

import numpy as np
import polars as pl

from mhhs.analysis.source import Source
from mhhs.columns.period_table import present
from mhhs.formats.catalogue import row_schema
from mhhs.ledger.derived_shapes import mean_shapes
from mhhs.protocol.questions import ActualImport, Samples
from mhhs.rules.days import SettlementDay
from mhhs.rules.disconnection import reference_periods

_NEAREST_FIRST = (0, *(days * sign for days in (7, *range(1, 7)) for sign in (-1, 1)))
"""A day with no actual value borrows from the same weekday a week away, or else from the nearest day."""


def derived_shapes(source: Source, day: date) -> pl.DataFrame:
    """Rows of the load shapes table, for the day and the reference days of its events."""
    standing_data = source.runs.standing_data
    days = dict.fromkeys([day, *standing_data.on("reference_days", day)["reference_day"]])
    rows = (_of_day(source, standing_data.parameters().day(each)) for each in days)
    return pl.concat([row_schema("load_shapes").to_frame(), *rows])


def _of_day(source: Source, day: SettlementDay) -> pl.DataFrame:
    schema = row_schema("load_shapes")
    for distance in _NEAREST_FIRST:
        sample = SettlementDay(day.date + timedelta(distance), day.minutes)
        samples = Samples.merged(source.ask(ActualImport(sample.date, sample.minutes)))
        if present(samples.values)["count"].any():
            wanted = present(samples.categories).sorted().keys
            wh = mean_shapes(wanted, present(samples.values))
            wh = wh if sample == day else wh[:, reference_periods(day, sample)]
            rows = wanted[np.repeat(np.arange(len(wanted)), day.periods)].with_columns(
                period_end=np.tile(day.period_ends, len(wanted)), wh=wh.ravel(), quantity=pl.lit("AI"), derived=True
            )
            return rows.with_columns(shape_flag=None).select(schema.names()).cast(schema)
    return schema.to_frame()
