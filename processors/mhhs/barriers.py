"""The two blocks of a run: the barrier that Runs sends to each ledger partition, and the totals that come back."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date

import polars as pl

from mhhs.blocks import Block
from mhhs.formats.catalogue import frame_schema
from mhhs.readings import mpan_numbers, partition_of
from mhhs.rules import findings
from mhhs.rules.days import SettlementDay
from mhhs.rules.period_table import PeriodTable
from mhhs.rules.standing import Event, Standing

RUN_COLUMNS = ("settlement_day", "run", "number")
"""The fields with which every message of a run begins."""

_TOTALS_AT_ONCE = 32


@dataclass(frozen=True)
class RunId:
    settlement_day: date
    run: str
    number: int

    @property
    def name(self) -> str:
        return f"{self.run}-{self.number}"

    @property
    def key(self) -> str:
        return f"{self.settlement_day}/{self.name}"

    def stamped(self, name: str, rows: pl.DataFrame) -> pl.DataFrame:
        """Rows as this run's messages on a topic."""
        schema = frame_schema(name)
        named = rows.with_columns(settlement_day=self.settlement_day, run=pl.lit(self.run), number=self.number)
        return named.select(schema.names()).cast(schema, strict=name != "defaults")  # release 0.1's lack `shape_flag`

    @staticmethod
    def of(key: str) -> "RunId":
        day, _, name = key.partition("/")
        run, _, number = name.partition("-")
        return RunId(date.fromisoformat(day), run, int(number))


@dataclass(frozen=True)
class Barrier:
    """It carries the run's standing data, so that the log alone reproduces the run."""

    run: RunId
    standing: Standing

    def block(self) -> Block:
        day = self.standing.day
        events = [
            (e.event_id, e.start, e.end, str(e.reference_day.date), e.reference_day.minutes)
            for e in self.standing.events
        ]
        return Block("barrier", {"run": self.run.key, "minutes": day.minutes, "events": events}, self.standing.tables)

    def share(self, partition: int, partitions: int) -> "Barrier":
        """The barrier with only one partition's MPANs in its lists."""
        tables = {
            name: rows.filter(partition_of(mpan_numbers(rows["mpan"]), partitions) == partition)
            if "mpan" in rows
            else rows
            for name, rows in self.standing.tables.items()
        }
        return Barrier(self.run, Standing(self.standing.day, tables, self.standing.events))

    @staticmethod
    def of(block: Block) -> "Barrier":
        run = RunId.of(block.facts["run"])
        events = tuple(
            Event(event_id, start, end, SettlementDay(date.fromisoformat(day), minutes))
            for event_id, start, end, day, minutes in block.facts["events"]
        )
        return Barrier(run, Standing(SettlementDay(run.settlement_day, block.facts["minutes"]), block.tables, events))


@dataclass(frozen=True)
class Totals:
    """Exact, unrounded sums over some MPANs, and what was found among them. Totals of other MPANs add to them."""

    tables: dict[str, PeriodTable] = field(default_factory=dict)
    findings: pl.DataFrame = field(default_factory=lambda: findings.listed([]))

    @staticmethod
    def merged(parts: Iterable["Totals"]) -> "Totals":
        running = RunningTotals()
        for part in parts:
            running.add(part)
        return running.sum()

    def block(self) -> Block:
        keys = {name: table.keys for name, table in self.tables.items()}
        arrays = {f"{name}.{f}": matrix for name, table in self.tables.items() for f, matrix in table.figures.items()}
        return Block("totals", tables=keys | {"findings": self.findings}, arrays=arrays)

    @staticmethod
    def of(block: Block) -> "Totals":
        tables = {name: PeriodTable(keys, {}) for name, keys in block.tables.items() if name != "findings"}
        for path, matrix in block.arrays.items():
            name, _, figure = path.partition(".")
            tables[name].figures[figure] = matrix
        return Totals(tables, block.tables["findings"])


class RunningTotals:
    """Adds up any number of totals, with only a few in memory at once."""

    def __init__(self) -> None:
        self._parts: list[Totals] = []

    def add(self, part: Totals) -> None:
        self._parts = [self.sum(), part] if len(self._parts) == _TOTALS_AT_ONCE else [*self._parts, part]

    def sum(self) -> Totals:
        parts = self._parts
        if len(parts) == 1:
            return parts[0]
        names = dict.fromkeys(name for part in parts for name in part.tables)
        tables = {name: PeriodTable.merged([p.tables[name] for p in parts if name in p.tables]) for name in names}
        return Totals(tables, findings.merged(part.findings for part in parts))
