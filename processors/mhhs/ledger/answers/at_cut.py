"""A partition as a run saw it, or as a run would see it now."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mhhs.columns.arrays import Ints, chunks
from mhhs.columns.period_table import PeriodTable
from mhhs.ledger.cuts import Cut
from mhhs.ledger.day_view import DayView
from mhhs.ledger.partition import Partition
from mhhs.protocol.questions import AboutARun
from mhhs.rules.days import SettlementDay
from mhhs.rules.standing import Standing


@dataclass(frozen=True)
class AtCut:
    partition: Partition
    cut: Cut

    @staticmethod
    def asked(partition: Partition, question: AboutARun[Any]) -> "AtCut":
        return AtCut(partition, partition.cut_now(question.now) if question.now else partition.cut(question.run))

    @property
    def standing(self) -> Standing:
        return self.cut.barrier.standing

    @property
    def all_mpan_rows(self) -> Ints:
        return np.arange(len(self.partition.registry.mpans))

    def in_chunks(self) -> list[Ints]:
        """All the MPANs. There is always a chunk, so that even an empty partition answers with its tables."""
        return list(chunks(self.all_mpan_rows)) or [self.all_mpan_rows]

    def view(self, day: SettlementDay | None = None) -> DayView:
        return self.partition.view(day or self.standing.day, self.cut)

    def settled(self, mpan_rows: Ints) -> Iterator[PeriodTable]:
        """The cells of these MPANs, some at a time."""
        return (self.view().settled(some, self.standing) for some in chunks(mpan_rows))
