"""A run's published figures, corrected with the factors that are known now."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from mhhs.analysis.source import Host, Source
from mhhs.columns.period_table import PeriodTable
from mhhs.errors import StoredDataError
from mhhs.formats.catalogue import STANDING, frame_schema, topic
from mhhs.formats.run_id import RunId
from mhhs.rules import allocation, correction, vas
from mhhs.rules.days import SettlementDay
from mhhs.rules.disconnection import EVENT_UNIT
from mhhs.rules.findings import Finding
from mhhs.rules.standing import Standing
from mhhs.rules.volumes import BM_UNIT

REPORTS = ("bm_unit_volumes", "dde_volumes", "duos_volumes", "embedded_volumes")

_ARRIVE_LATER = ("correction_factors", "group_take", "system_prices", *(it for it in STANDING if topic(it).for_charges))
_CLASS = ("ccc_id", "component")


@dataclass(frozen=True)
class RunFigures:
    run: RunId
    manifest: dict[str, Any]
    messages: dict[str, pl.DataFrame]
    known: Standing
    """The run's own classes, and the tables that may arrive after a run."""

    @staticmethod
    def of(host: Host, source: Source, run: RunId) -> "RunFigures":
        batches = {name: [frame_schema(name).to_frame()] for name in (*REPORTS, "manifests")}
        for name, batch in host.published(run.__eq__, *REPORTS):
            batches[name].append(batch)
        manifest, messages = source.manifest(run), {name: pl.concat(batches[name]) for name in REPORTS}
        for report in manifest["reports"]:
            if report["name"] in messages and len(messages[report["name"]]) != report["messages"]:
                raise StoredDataError(f"not all of run {run.key}'s {report['name']} is still held. Run the day again.")
        data, day = source.runs.standing_data, SettlementDay(run.settlement_day, manifest["period_minutes"])
        tables = {name: data.in_force(name, day.date, run.run) for name in _ARRIVE_LATER}
        return RunFigures(run, manifest, messages, Standing(day, source.as_of(run).standing.tables | tables))

    @property
    def periods(self) -> int:
        return self.known.day.periods

    @cached_property
    def totals(self) -> PeriodTable:
        messages = self.messages["bm_unit_volumes"].select(*BM_UNIT, *_CLASS, "periods")
        return PeriodTable.of_messages(messages, self.periods, wh="wh", count="mpan_count").sorted()

    @cached_property
    def disconnected(self) -> PeriodTable:
        messages = self.messages["dde_volumes"].select(*EVENT_UNIT, *_CLASS, "periods")
        return PeriodTable.of_messages(messages, self.periods, wh="wh")

    @cached_property
    def _with_factors(self) -> tuple[Standing, list[Finding]]:
        return correction.with_factors(self.totals, self.known, int(np.abs(self.disconnected["wh"]).sum()))

    @property
    def standing(self) -> Standing:
        return self._with_factors[0]

    @cached_property
    def allocated(self) -> allocation.Allocated:
        return allocation.allocate(self.totals, self.standing)

    @cached_property
    def allocated_disconnections(self) -> PeriodTable:
        """BMUADDV, with each unit's GSP group and supplier."""
        table = vas.allocate(self.disconnected, self.standing).allocated
        units = self.disconnected.keys.select(BM_UNIT).unique("bm_unit")
        return PeriodTable(table.keys.join(units, on="bm_unit", how="left", maintain_order="left"), table.figures)

    def doubts(self) -> list[Finding]:
        """About the factors and weights that the corrected figures rest on."""
        return [it for it in (*self._with_factors[1], *self.allocated.findings) if it.kind != "uncorrected_volumes"]

    def tariffs(self, name: str = "duos_volumes") -> PeriodTable:
        figures = {it: it for it in ("wh", "energised_count", "de_energised_count")}
        messages = self.messages[name].drop("settlement_day", "run", "number", "domestic")
        return PeriodTable.of_messages(messages, self.periods, **figures).sorted()
