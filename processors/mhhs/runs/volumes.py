"""From the merged totals of every partition to a run's published figures, checked and rounded once."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from mhhs.columns.period_table import PeriodTable, present
from mhhs.protocol.runs import Totals
from mhhs.rules import controls, duos, findings, vas, volumes
from mhhs.rules.days import moment
from mhhs.rules.standing import Standing, latest


@dataclass(frozen=True)
class RunVolumes:
    totals: Totals
    standing: Standing

    @cached_property
    def bm_units(self) -> PeriodTable:
        return volumes.by_class(present(self.totals.classes))

    @cached_property
    def control_totals(self) -> pl.DataFrame:
        sums = (self.totals.register, self.totals.controls, self.totals.classes, self.totals.duos)
        register, cells, classes, tariffs = map(present, sums)
        return controls.control_totals(register, cells, classes, tariffs, self.bm_units)

    @cached_property
    def allocation(self) -> vas.Allocation | None:
        """None if no event has volumes."""
        if self.totals.dde is None:
            return None
        left_out = self.totals.findings.filter(kind=findings.EVENT_LEFT_OUT)["subject"]
        kept = ~pl.col("event_id").is_in(left_out.implode())
        by_class = vas.total_disconnected_volume(self.totals.dde.where(kept))
        allocation = vas.allocate(by_class, self.standing)
        found = controls.disconnection_imbalances(present(self.totals.dde_controls).where(kept), by_class)
        if self.totals.dde_unreferenced is not None:
            events = self.totals.dde_unreferenced.where(kept)
            counts = zip(events.keys["event_id"], events["mpans"][:, 0].tolist(), strict=True)
            found += [findings.no_reference_value(event_id, mpans) for event_id, mpans in counts if mpans]
        return replace(allocation, findings=allocation.findings + found)

    @cached_property
    def findings(self) -> pl.DataFrame:
        """Everything found. The checks are made only if nothing that they need was missing."""
        if self.totals.findings["fails_run"].any() or self.totals.classes is None:
            return findings.merged([self.totals.findings])
        checks = controls.imbalances(self.control_totals) + (self.allocation.findings if self.allocation else [])
        return findings.merged([self.totals.findings, findings.listed(checks)])

    @property
    def failed(self) -> bool:
        return bool(self.findings["fails_run"].any())

    @property
    def publishable(self) -> bool:
        """A failed run has no volumes, and nor has one for annual consumption."""
        return self.totals.classes is not None and not self.failed

    @cached_property
    def tables(self) -> dict[str, PeriodTable]:
        """Each report's figures, sorted, and with no row that has nothing in it."""
        tables = {
            "bm_unit_volumes": self.bm_units,
            "storage_volumes": volumes.storage_by_class(present(self.totals.classes)),
            "duos_volumes": duos.reported(present(self.totals.duos)),
            "embedded_volumes": duos.reported(present(self.totals.embedded)),
        }
        if self.allocation and len(self.allocation.corrected):
            tables |= {"dde_volumes": self.allocation.corrected, "dde_allocated": self.allocation.allocated}
        return tables

    def digest(self) -> str:
        """SHA-256 of every report's keys as CSV, then of its figures as little-endian 64-bit numbers."""
        digest = hashlib.sha256()
        for name, table in self.tables.items():
            digest.update(f"{name}\n{table.keys.write_csv()}".encode())
            for figure in sorted(table.figures):
                digest.update(np.ascontiguousarray(table[figure], "<i8").data)
        return digest.hexdigest()

    def messages(self, name: str) -> pl.DataFrame:
        """One report as messages, without the columns that name the run."""
        table = self.tables[name]
        if name in ("duos_volumes", "embedded_volumes"):
            return _tariff_messages(table)
        counted = table["count"] > 0
        if name == "dde_volumes":
            return self._dde_messages(table)
        if name == "bm_unit_volumes":
            return self._described(table).listed(counted, wh=table["wh"], mpan_count=table["count"])
        return table.listed(counted, wh=table["wh"])

    def _described(self, table: PeriodTable) -> PeriodTable:
        classes = latest(self.standing["consumption_classes"], "ccc_id", "component")
        keys = table.keys.join(classes, on=["ccc_id", "component"], how="left", maintain_order="left")
        return PeriodTable(keys, table.figures)

    def _dde_messages(self, table: PeriodTable) -> pl.DataFrame:
        events = self.standing.events
        table = self._described(table).with_keys(
            event_start=pl.col("event_id").replace_strict({event.event_id: moment(event.start) for event in events}),
            event_end=pl.col("event_id").replace_strict({event.event_id: moment(event.end) for event in events}),
        )
        figures = {name: table[name] for name in ("wh", "corrected_wh", "reference_wh", "settled_wh", "has_factor")}
        blanked = pl.when(pl.field("has_factor") == 1).then(pl.field("corrected_wh")).alias("corrected_wh")
        messages = table.listed(table["count"] > 0, **figures)
        return messages.with_columns(
            pl.col("periods").list.eval(pl.element().struct.with_fields(blanked).struct.drop(["has_factor"]))
        )


def change_messages(previous: PeriodTable, current: PeriodTable) -> pl.DataFrame:
    moved = volumes.changes(previous, current)
    figures = {name: moved[name] for name in ("previous_wh", "wh", "change_wh")}
    return moved.listed((moved["change_wh"] != 0) | (moved["count"] != 0), **figures, count_change=moved["count"])


def _tariff_messages(table: PeriodTable) -> pl.DataFrame:
    table = table.with_keys(
        actual_wh=pl.Series(table["actual_wh"][:, 0]),
        estimated_wh=pl.Series(duos.daily_estimated_wh(table)),
        direction=pl.Series(np.where(table["export_majority"][:, 0] > 0, "E", "I"), dtype=pl.String),
        domestic=pl.Series(np.where(table["domestic_majority"][:, 0] > 0, "T", "F"), dtype=pl.String),
    )
    figures = {name: table[name] for name in ("wh", "energised_count", "de_energised_count")}
    return table.listed(table["energised_count"] + table["de_energised_count"] > 0, **figures)
