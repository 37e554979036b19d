"""A partition's annual consumption. It reads one day at a time, and keeps a few sums for each MPAN."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from mhhs.columns.arrays import Ints, Mask, chunks, ranges
from mhhs.columns.period_table import groups
from mhhs.ledger.day_view import DayView
from mhhs.ledger.partition import Partition
from mhhs.protocol.mpans import mpan_texts
from mhhs.protocol.questions import MpanRows
from mhhs.rules import annual, findings, holding
from mhhs.rules.codes import ACTUAL_FLAGS
from mhhs.rules.days import SettlementDay, day_number, settlement_days
from mhhs.rules.settlement import quantity_of_direction, with_known_parties
from mhhs.rules.shapes import CATEGORY, Shaped, shaped
from mhhs.rules.standing import Standing
from mhhs.rules.validation import EXPORT, IMPORT, flagged

_WITH_DATA = (
    *("held_wh", "periods_with_data", "periods_actual"),
    *("minutes_with_data", "shape_wh_with_data", "shaped_minutes_with_data"),
)


def annual_consumption(partition: Partition, standing: Standing) -> Iterator[MpanRows]:
    """Batches of messages for the MPANs that are energised at the end of the day, and findings."""
    days = [partition.parameters.day(day) for day in annual.year_to(standing.day.date)]
    dropped = [day.date for day in days if day.date in partition.days.forgotten]
    if dropped:
        yield MpanRows(findings=findings.listed([findings.day_dropped(dropped[-1])]))
        return
    year = _Year(partition, standing)
    ends, held_days = standing["load_shapes"]["period_end"].dt.epoch("us").to_numpy(), set(partition.days.with_data)
    shape_days = settlement_days(ends)
    for day in days:
        shapes = shaped(year.categories, standing["load_shapes"].filter(shape_days == day_number(day.date)), day)
        year.add_day(day, shapes, partition.view(day) if day in held_days else None)
    for mpan_rows in chunks(year.mpan_rows):
        rows = year.rows(mpan_rows).with_columns(wh=annual.annual_wh(), quality_code=annual.quality_code())
        yield MpanRows(rows, findings.annual_without_shape(rows))


class _Year:
    def __init__(self, partition: Partition, standing: Standing) -> None:
        self._registry = registry = partition.registry
        last_day = partition.view(standing.day)
        everyone = np.arange(len(registry.mpans))
        self._profile = np.concatenate([everyone[:0], *(_last_profile(last_day, some) for some in chunks(everyone))])
        profiles = registry.registrations()
        self.mpan_rows = np.flatnonzero(profiles.energised[self._profile])
        self._exports = profiles.equals("direction", "E")
        self._described = with_known_parties(profiles.frame(), standing["participants"]).with_columns(
            quantity=quantity_of_direction
        )
        self.categories, self._category = groups(self._described.select(CATEGORY))
        self._by_mpan_row = {name: np.zeros(len(everyone), np.int64) for name in _WITH_DATA}
        self._by_category = {name: np.zeros(len(self.categories), np.int64) for name in ("shape_wh", "shaped_minutes")}
        self._periods = self._minutes = 0

    def add_day(self, day: SettlementDay, shapes: Shaped, view: DayView | None) -> None:
        self._periods += day.periods
        self._minutes += day.periods * day.minutes
        self._by_category["shape_wh"] += shapes.wh.sum(axis=1)
        self._by_category["shaped_minutes"] += shapes.found.sum(axis=1) * day.minutes
        if view is not None:
            for mpan_rows in chunks(self.mpan_rows[view.state.latest.values[self.mpan_rows] > 0]):
                self._add_values(view, shapes, mpan_rows)

    def rows(self, mpan_rows: Ints) -> pl.DataFrame:
        profile = self._profile[mpan_rows]
        return self._described[profile].with_columns(
            mpan_texts(self._registry.mpans[mpan_rows]),
            **{name: sums[mpan_rows] for name, sums in self._by_mpan_row.items()},
            **{name: sums[self._category[profile]] for name, sums in self._by_category.items()},
            periods=self._periods,
            minutes=self._minutes,
        )

    def _add_values(self, view: DayView, shapes: Shaped, mpan_rows: Ints) -> None:
        day, values = view.day, holding.held(view.accepted(mpan_rows), view.day)
        values = view.stretches(mpan_rows).placed(values)
        exports = self._exports[self._profile[mpan_rows[values["owner"]]]]
        then = self._registry.registrations(values["profile"])
        other_way: Mask = then.disagrees(~exports, exports) | (values["quantity"] == np.where(exports, IMPORT, EXPORT))
        values = values.where(~other_way)

        mpan_row = mpan_rows[values["owner"]]
        place = ranges(
            self._category[self._profile[mpan_row]] * day.periods + day.index(values.first_end), values.count
        )
        figures = {
            "held_wh": values.sums(values.wh),
            "periods_with_data": values.count,
            "periods_actual": values.count * flagged(values, ACTUAL_FLAGS),
            "minutes_with_data": values.count * day.minutes,
            "shape_wh_with_data": values.sums(shapes.wh.reshape(-1)[place]),
            "shaped_minutes_with_data": values.sums(shapes.found.reshape(-1)[place]) * day.minutes,
        }
        for name, figure in figures.items():
            np.add.at(self._by_mpan_row[name], mpan_row, figure)


def _last_profile(view: DayView, mpan_rows: Ints) -> Ints:
    stretches = view.stretches(mpan_rows)
    profile: Ints = stretches.profile[np.roll(stretches.start == view.day.start, -1)]
    return profile
