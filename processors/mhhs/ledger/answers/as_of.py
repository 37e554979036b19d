"""A partition as a run saw it, or as a run would see it now."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mhhs.barriers import Barrier
from mhhs.blocks import Block
from mhhs.ledger.book import chunks
from mhhs.ledger.day_view import DayView
from mhhs.ledger.partition import Cut, Partition
from mhhs.rules.days import Ints, SettlementDay
from mhhs.rules.period_table import PeriodTable
from mhhs.rules.standing import Standing


@dataclass(frozen=True)
class AsOf:
    partition: Partition
    cut: Cut

    @staticmethod
    def asked(partition: Partition, question: Block) -> "AsOf":
        """A question names a run. One about the present is the barrier that a run would have now."""
        if question.facts.get("now"):
            return AsOf(partition, partition.cut_now(Barrier.of(question)))
        return AsOf(partition, partition.cut(question.facts["run"]))

    @property
    def standing(self) -> Standing:
        return self.cut.barrier.standing

    @property
    def all_slots(self) -> Ints:
        return np.arange(len(self.partition.registry.mpans))

    def in_chunks(self) -> list[Ints]:
        """All the slots. There is always a chunk, so that even an empty partition answers with its tables."""
        return list(chunks(self.all_slots)) or [self.all_slots]

    def view(self, day: SettlementDay | None = None) -> DayView:
        return self.partition.view(day or self.standing.day, self.cut)

    def settled(self, slots: Ints) -> Iterator[PeriodTable]:
        """The cells of these MPANs, some at a time."""
        return (self.view().settled(some, self.standing) for some in chunks(slots))
