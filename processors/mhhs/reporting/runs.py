"""A run as its manifest describes it."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import polars as pl

from mhhs.columns.arrays import dropping
from mhhs.protocol.runs import RunId
from mhhs.rules.codes import ANNUAL_CONSUMPTION
from mhhs.rules.days import SettlementDay

NamedRow = dict[str, Any]


@dataclass(frozen=True)
class Energy:
    """Settled watt-hours. Import and export together are actual, estimated or defaulted."""

    total: int
    export: int
    actual: int
    defaulted: int
    losses: int
    unsettled: int

    @classmethod
    def of(cls, control_totals: Iterable[NamedRow]) -> "Energy":
        periods = list(control_totals)
        columns = ("class_wh", "export_wh", "actual_wh", "defaulted_wh", "losses_wh", "unsettled_wh")
        return cls(*(sum(period[column] for period in periods) for column in columns))

    @classmethod
    def summed(cls, parts: Iterable["Energy"]) -> "Energy":
        figures = [vars(part) for part in parts]
        return cls(*(sum(part[field.name] for part in figures) for field in fields(cls)))

    @property
    def imported(self) -> int:
        return self.total - self.export

    @property
    def estimated(self) -> int:
        return self.total - self.actual - self.defaulted


@dataclass(frozen=True)
class RunSummary:
    manifest: NamedRow

    @classmethod
    def all_of(cls, manifests: pl.DataFrame) -> list["RunSummary"]:
        return list(map(cls, dropping(manifests, "inputs", "cut", "reports").to_dicts()))

    @cached_property
    def id(self) -> RunId:
        return RunId.of_message(self.manifest)

    @property
    def completed(self) -> bool:
        return bool(self.manifest["status"] == "completed")

    @property
    def settled(self) -> bool:
        """Whether it published volumes, which a failed run and one for annual consumption do not."""
        return self.completed and self.id.run != ANNUAL_CONSUMPTION

    @property
    def day(self) -> SettlementDay:
        return SettlementDay(self.id.settlement_day, self.manifest["period_minutes"])

    @cached_property
    def energy(self) -> Energy:
        return Energy.of(self.manifest["control_totals"])

    @property
    def mpans(self) -> int:
        """The most that were registered in any one period."""
        return max((period["registered"] for period in self.manifest["control_totals"]), default=0)

    @cached_property
    def periods(self) -> list[Energy]:
        """One for every period of the day."""
        totals = {period["period"]: [period] for period in self.manifest["control_totals"]}
        return [Energy.of(totals.get(number, [])) for number in range(1, self.day.periods + 1)]
