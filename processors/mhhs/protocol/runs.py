"""The blocks of a run: the barrier that Runs sends to each ledger partition, and the totals that come back."""

from collections.abc import Iterable
from dataclasses import field, fields, replace
from datetime import date
from functools import cached_property
from typing import NamedTuple, Self

import polars as pl

from mhhs.blocks import Block, Tables, encode
from mhhs.columns.period_table import PeriodTable
from mhhs.formats.run_id import RUN_COLUMNS as RUN_COLUMNS
from mhhs.formats.run_id import RunId as RunId
from mhhs.protocol.mpans import mpan_numbers, partition_of
from mhhs.rules import findings
from mhhs.rules.days import SettlementDay
from mhhs.rules.standing import Event, Standing

TOTALS_AT_ONCE = 32


class _StoredEvent(NamedTuple):
    event_id: str
    start: int
    end: int
    reference_day: date
    minutes: int


class Barrier(Block):
    """It carries the run's standing data, so that the log alone reproduces the run."""

    KIND = "barrier"
    run: RunId
    minutes: int
    events: list[_StoredEvent]
    tables: Tables

    @staticmethod
    def of(run: RunId, standing: Standing) -> "Barrier":
        events = [
            _StoredEvent(e.event_id, e.start, e.end, e.reference_day.date, e.reference_day.minutes)
            for e in standing.events
        ]
        return Barrier(run, standing.day.minutes, events, standing.tables)

    @cached_property
    def standing(self) -> Standing:
        events = (Event(e.event_id, e.start, e.end, SettlementDay(e.reference_day, e.minutes)) for e in self.events)
        return Standing(SettlementDay(self.run.settlement_day, self.minutes), self.tables, tuple(events))

    @cached_property
    def encoded(self) -> bytes:
        return encode(self)

    def share(self, partition: int, partitions: int) -> Self:
        """The barrier with only one partition's MPANs in its lists."""
        if partitions == 1:
            return self
        lists = {name: rows for name, rows in self.tables.items() if "mpan" in rows}
        own = {
            n: rows.filter(partition_of(mpan_numbers(rows["mpan"]), partitions) == partition)
            for n, rows in lists.items()
        }
        return replace(self, tables=self.tables | own)


class Sums(Block):
    """Exact, unrounded sums over some MPANs, and what was found among them. Those of other MPANs add to them."""

    findings: pl.DataFrame = field(default_factory=lambda: findings.listed([]))

    @classmethod
    def merged(cls, parts: Iterable[Self]) -> Self:
        """Only a few are in memory at once."""
        held: list[Self] = []
        for part in parts:
            held = [cls._sum(held), part] if len(held) == TOTALS_AT_ONCE else [*held, part]
        return cls._sum(held)

    @classmethod
    def _sum(cls, parts: list[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        by_name = {each.name: [getattr(part, each.name) for part in parts] for each in fields(cls)}
        found = findings.merged(by_name.pop("findings"))
        tables = {name: [table for table in some if table is not None] for name, some in by_name.items()}
        return cls(found, **{name: PeriodTable.merged(some) for name, some in tables.items() if some})


class Totals(Sums):
    """What a run adds up. A table is None if no MPAN gave to it."""

    KIND = "totals"
    register: PeriodTable | None = field(default=None, metadata={"stored_as": "census"})
    """Counts of the registered MPANs, and the held energy."""
    classes: PeriodTable | None = None
    duos: PeriodTable | None = None
    embedded: PeriodTable | None = None
    controls: PeriodTable | None = None
    dde: PeriodTable | None = None
    dde_controls: PeriodTable | None = None
    dde_unreferenced: PeriodTable | None = None


class PartitionTotals(Totals, kw_only=True):
    """The last of a partition's answer to a barrier. `offset` is where the barrier stood."""

    run: RunId
    partition: int
    offset: int


class MpanReports(Block):
    """Rows for single MPANs, by the report's name. In answer to a barrier, they come before the totals."""

    KIND = "reports"
    run: RunId
    partition: int
    reports: Tables


Partial = PartitionTotals | MpanReports
