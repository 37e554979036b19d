"""From the merged totals of every partition to a run's published figures, checked and rounded once."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from mhhs.barriers import Totals
from mhhs.rules import controls, findings, vas, volumes
from mhhs.rules.days import moment
from mhhs.rules.period_table import PeriodTable, in_any_period
from mhhs.rules.standing import Standing, latest

_DDE_KEYS = ("event_id", *volumes.BM_UNIT)


@dataclass(frozen=True)
class RunVolumes:
    totals: Totals
    standing: Standing

    @cached_property
    def bm_units(self) -> PeriodTable:
        return volumes.by_class(self.totals.tables["classes"])

    @cached_property
    def control_totals(self) -> pl.DataFrame:
        return controls.control_totals(self.totals.tables, self.bm_units)

    @cached_property
    def allocation(self) -> vas.Allocation | None:
        """None if no event has volumes."""
        if "dde" not in self.totals.tables:
            return None
        left_out = self.totals.findings.filter(kind=findings.EVENT_LEFT_OUT)["subject"]
        kept = ~pl.col("event_id").is_in(left_out.implode())
        classed = volumes.by_class(self.totals.tables["dde"].where(kept), _DDE_KEYS)
        allocation = vas.allocate(classed, self.standing)
        by_mpan, by_class = self.totals.tables["dde_controls"], classed.where(pl.col("component") == "C")
        for figure, subject in (("wh", "disconnection energy"), ("count", "disconnected MPANs")):  # DDE 3.19
            sides = ("the MPANs' sum", by_mpan.total(figure, kept)), ("the classes' sum", by_class.total(figure))
            allocation.findings.extend(controls.imbalance(subject, *sides))
        if unreferenced := self.totals.tables.get("dde_unreferenced"):
            counts = zip(unreferenced.keys["event_id"], unreferenced["mpans"][:, 0].tolist(), strict=True)
            allocation.findings.extend(
                findings.no_reference_value(*row) for row in counts if row[1] and row[0] not in left_out
            )
        return allocation

    @cached_property
    def findings(self) -> pl.DataFrame:
        """Everything found. The checks are made only if nothing that they need was missing."""
        if self.totals.findings["fails_run"].any() or "classes" not in self.totals.tables:
            return findings.merged([self.totals.findings])
        checks = controls.imbalances(self.control_totals) + (self.allocation.findings if self.allocation else [])
        return findings.merged([self.totals.findings, findings.listed(checks)])

    @property
    def failed(self) -> bool:
        return bool(self.findings["fails_run"].any())

    @property
    def publishable(self) -> bool:
        """A failed run has no volumes, and nor has one for annual consumption."""
        return "classes" in self.totals.tables and not self.failed

    @cached_property
    def tables(self) -> dict[str, PeriodTable]:
        """Each report's figures, sorted, and with no row that has nothing in it."""
        tables = {
            "bm_unit_volumes": self.bm_units,
            "storage_volumes": volumes.storage_by_class(self.totals.tables["classes"]),
            "duos_volumes": _counted(self.totals.tables["duos"]),
            "embedded_volumes": _counted(self.totals.tables["embedded"]),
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
        present = table["count"] > 0
        if name == "dde_volumes":
            return self._dde_messages(table)
        if name == "bm_unit_volumes":
            return self._described(table).listed(present, wh=table["wh"], mpan_count=table["count"])
        return table.listed(present, wh=table["wh"])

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


def _counted(table: PeriodTable) -> PeriodTable:
    return table.where(in_any_period(table["energised_count"] + table["de_energised_count"])).sorted()


def _tariff_messages(table: PeriodTable) -> pl.DataFrame:
    actual_wh = table["actual_wh"][:, 0]
    table = table.with_keys(
        actual_wh=pl.Series(actual_wh),
        estimated_wh=pl.Series(table["wh"].sum(axis=1) - actual_wh),
        direction=pl.Series(np.where(table["export_majority"][:, 0] > 0, "E", "I"), dtype=pl.String),
        domestic=pl.Series(np.where(table["domestic_majority"][:, 0] > 0, "T", "F"), dtype=pl.String),
    )
    figures = {name: table[name] for name in ("wh", "energised_count", "de_energised_count")}
    return table.listed(table["energised_count"] + table["de_energised_count"] > 0, **figures)
