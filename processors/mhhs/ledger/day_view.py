"""One day's values MPAN by MPAN, as they stand or as they stood at an earlier cut."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from mhhs.columns.arrays import Ints, Mask, ranges, repeated
from mhhs.columns.period_table import PeriodTable, column_for, groups
from mhhs.columns.spans import Spans
from mhhs.ledger.aggregates import KIND_TAGS, accumulate, counts, described, kinds_of, with_zeros_apart
from mhhs.ledger.day_state import DayState
from mhhs.ledger.registry import Registry
from mhhs.protocol.mpans import mpan_texts
from mhhs.rules import holding
from mhhs.rules.closure import Knowledge
from mhhs.rules.days import SettlementDay
from mhhs.rules.registration import Stretches
from mhhs.rules.settlement import settled
from mhhs.rules.standing import Standing
from mhhs.rules.validation import EXPORT, IMPORT


@dataclass(frozen=True)
class DayView:
    """Everywhere here, a span's `owner` is a place in the `mpan_rows` that were asked for."""

    state: DayState
    registry: Registry
    knowledge: Knowledge
    journal_end: int

    @staticmethod
    def current(state: DayState, registry: Registry) -> "DayView":
        return DayView(state, registry, state.knowledge, state.journal.end)

    @property
    def day(self) -> SettlementDay:
        return self.state.day

    def stretches(self, mpan_rows: Ints) -> Stretches:
        return self.registry.stretches(mpan_rows, self.day, self.knowledge)[0]

    def accepted(self, mpan_rows: Ints) -> Spans:
        return self.state.journal.read(self.state.latest.values[mpan_rows], self.journal_end)

    def values(self, mpan_rows: Ints, accepted: Spans | None = None) -> Spans:
        """The held values, and the gaps that energised MPANs have among the usable ones, each with its `profile`."""
        stretches = self.stretches(mpan_rows)
        held = stretches.placed(holding.held(self.accepted(mpan_rows) if accepted is None else accepted, self.day))
        registration = self.registry.registrations(held["profile"])
        usable = ~registration.disagrees(held["quantity"] == IMPORT, held["quantity"] == EXPORT)
        first = held["owner"] * self.day.periods + self.day.index(held.first_end)
        covered = np.zeros((len(mpan_rows), self.day.periods), bool)
        covered.reshape(-1)[ranges(first[usable], held.count[usable])] = True
        return Spans.concatenated([held, self.gaps(covered, stretches)])

    def gaps(self, covered: Mask, stretches: Stretches) -> Spans:
        placed = stretches.placed(holding.gaps(covered, self.day))
        return placed.where(self.registry.registrations(placed["profile"]).energised)

    def cells(self, values: Spans, mpan_rows: Ints) -> PeriodTable:
        """A cell for each MPAN and kind of value."""
        values = with_zeros_apart(values, self.registry)
        alike = pl.DataFrame([pl.Series(tag, values[tag]) for tag in ("owner", *KIND_TAGS)])
        distinct, row = groups(alike)
        wh = np.zeros((len(distinct), self.day.periods), np.int64)
        count_steps = np.zeros((len(distinct), self.day.periods + 1), np.int32)
        accumulate(wh, count_steps, row, values, self.day)
        tags = {tag.name: tag.to_numpy() for tag in distinct}
        mpans = mpan_texts(self.registry.mpans[mpan_rows[tags["owner"]]])
        keys = described(kinds_of(tags, self.registry), self.registry).hstack([mpans])
        return PeriodTable(keys, {"wh": wh, "count": counts(count_steps)})

    def settled(self, mpan_rows: Ints, standing: Standing, values: Spans | None = None) -> PeriodTable:
        """What a run settles for each of these MPANs, worked from the journal and not from the aggregates."""
        cells = self.cells(self.values(mpan_rows) if values is None else values, mpan_rows)
        return settled(with_lists(cells, standing), standing.on(self.day))


def with_lists(mpan_cells: PeriodTable, standing: Standing) -> PeriodTable:
    """Add what the standing data says of each MPAN: its additional BM Unit, and whether it is storage."""
    mapped = column_for(mpan_cells.keys["mpan"].to_frame(), standing["additional_bm_units"], "bm_unit")
    storage = pl.col("mpan").is_in(standing["storage_register"]["mpan"].implode())
    return mpan_cells.with_keys(mapped_unit=mapped, storage=storage)


def unlisted(cells: PeriodTable) -> PeriodTable:
    """Cells as the aggregates count them: in the base BM Unit, and not storage."""
    return cells.labelled(mapped_unit=None).with_keys(storage=repeated("storage", False, len(cells), pl.Boolean))
