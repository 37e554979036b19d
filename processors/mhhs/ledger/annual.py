"""A partition's annual consumption. For some MPANs, it reads one day at a time and keeps a few sums for each."""

from datetime import date

import numpy as np

from mhhs.columns.arrays import Array, Ints, Mask, chunks, offsets
from mhhs.columns.period_table import groups
from mhhs.columns.spans import Spans
from mhhs.ledger.cuts import Cut
from mhhs.ledger.journal import PAGE_ENTRIES
from mhhs.ledger.partition import Partition
from mhhs.protocol.mpans import mpan_texts
from mhhs.protocol.questions import MpanRows
from mhhs.rules import annual, findings, holding
from mhhs.rules.codes import ACTUAL_FLAGS
from mhhs.rules.days import SettlementDay, day_number, settlement_days
from mhhs.rules.registration import Stretches
from mhhs.rules.settlement import quantity_of_direction, with_known_parties
from mhhs.rules.shapes import CATEGORY, LoadShapes
from mhhs.rules.validation import EXPORT, IMPORT, flagged

_WITH_DATA = (
    *("held_wh", "periods_with_data", "periods_actual"),
    *("minutes_with_data", "shape_wh_with_data", "shaped_minutes_with_data"),
)


class Year:
    """The 365 days as they stood at a cut."""

    def __init__(self, partition: Partition, cut: Cut) -> None:
        self._partition, self._registry, self._cut = partition, partition.registry, cut
        standing, everyone = cut.barrier.standing, np.arange(len(self._registry.mpans))
        self._profile = np.concatenate([everyone[:0], *(self._last_profile(some) for some in chunks(everyone))])
        profiles = self._registry.registrations()  # only now does it have all of those
        self._energised = profiles.energised[self._profile]
        self._exports = profiles.equals("direction", "E")
        self._described = with_known_parties(profiles.frame(), standing["participants"]).with_columns(
            quantity=quantity_of_direction
        )
        categories, self._category = groups(self._described.select(CATEGORY))
        rows = standing["load_shapes"]
        shape_days = settlement_days(rows["period_end"].dt.epoch("us").to_numpy())
        shapeless = {day.periods: day for day in cut.days}
        none = {periods: LoadShapes(rows.clear(), day).shaped(categories) for periods, day in shapeless.items()}
        on_day = rows.with_columns(_day=shape_days).partition_by("_day", as_dict=True)
        own = {day: on_day.get((day_number(day.date),)) for day in cut.days}
        self._shapes = {
            day: none[day.periods] if its is None else LoadShapes(its, day).shaped(categories)
            for day, its in own.items()
        }
        self._by_category = {
            "shape_wh": np.sum([shapes.wh.sum(axis=1) for shapes in self._shapes.values()], axis=0),
            "shaped_minutes": np.sum([it.found.sum(axis=1) * day.minutes for day, it in self._shapes.items()], axis=0),
        }

    @staticmethod
    def dropped_day(partition: Partition, last_day: date) -> date | None:
        return max(partition.days.forgotten.intersection(annual.year_to(last_day)), default=None)

    def of(self, mpan_rows: Ints) -> MpanRows:
        """Messages for those of these MPANs that are energised at the end of the last day, and findings."""
        mpan_rows = mpan_rows[self._energised[mpan_rows]]
        if not len(mpan_rows):
            return MpanRows()
        profile = self._profile[mpan_rows]
        sums = {name: np.zeros(len(mpan_rows), np.int64) for name in _WITH_DATA}
        for day, at in self._cut.days.items():
            if at.journal_end > PAGE_ENTRIES:
                accepted = self._partition.days.accepted(day, mpan_rows, at.journal_end)
                pieces, is_held = holding.held_or_not(accepted, day)
                values = self._stretches(mpan_rows, day).placed(pieces.tagged(is_held=is_held))
                self._add_values(sums, values, profile, day)
        rows = self._described[profile].with_columns(
            mpan_texts(self._registry.mpans[mpan_rows]),
            **sums,
            **{name: by_category[self._category[profile]] for name, by_category in self._by_category.items()},
            periods=sum(day.periods for day in self._cut.days),
            minutes=sum(day.periods * day.minutes for day in self._cut.days),
        )
        rows = rows.with_columns(wh=annual.annual_wh(), quality_code=annual.quality_code())
        return MpanRows(rows, findings.annual_without_shape(rows))

    def _last_profile(self, mpan_rows: Ints) -> Ints:
        day = self._cut.barrier.standing.day
        stretches = self._stretches(mpan_rows, day)
        profile: Ints = stretches.profile[np.roll(stretches.start == day.start, -1)]
        return profile

    def _stretches(self, mpan_rows: Ints, day: SettlementDay) -> Stretches:
        return self._registry.stretches(mpan_rows, day, self._cut.days[day].knowledge)[0]

    def _add_values(self, sums: dict[str, Ints], values: Spans, last_profile: Ints, day: SettlementDay) -> None:
        shapes, exports = self._shapes[day], self._exports[last_profile[values["owner"]]]
        then = self._registry.registrations(values["profile"])
        other_way: Mask = then.disagrees(~exports, exports) | (values["quantity"] == np.where(exports, IMPORT, EXPORT))
        counts = values["is_held"] & ~other_way

        category = self._category[last_profile[values["owner"]]]
        first = category * day.periods + day.index(values.first_end)

        def over_each_span(by_period: Array) -> Ints:
            running = offsets(by_period.reshape(-1))
            sums: Ints = running[first + values.count] - running[first]
            return sums

        figures = {
            "held_wh": values.sums(values.wh),
            "periods_with_data": values.count,
            "periods_actual": values.count * flagged(values, ACTUAL_FLAGS),
            "minutes_with_data": values.count * day.minutes,
            "shape_wh_with_data": over_each_span(shapes.wh),
            "shaped_minutes_with_data": over_each_span(shapes.found) * day.minutes,
        }
        for name, figure in figures.items():
            np.add.at(sums[name], values["owner"], figure * counts)
