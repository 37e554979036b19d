"""From the merged totals of every partition to a run's published figures, checked and rounded once."""

import hashlib
import io
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from mhhs.blocks import Output
from mhhs.columns.arrays import Ints
from mhhs.columns.period_table import PeriodTable, present
from mhhs.protocol.runs import Totals
from mhhs.rules import allocation, controls, correction, duos, findings, vas, volumes
from mhhs.rules.days import moment
from mhhs.rules.findings import Finding
from mhhs.rules.standing import Standing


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
    def factors(self) -> tuple[Standing, list[Finding]]:
        """The standing data with any correction factors that follow from a group take."""
        disconnected_wh = 0 if self._disconnected is None else int(np.abs(self._disconnected["wh"]).sum())
        return correction.with_factors(self.bm_units, self.standing, disconnected_wh)

    @cached_property
    def allocated(self) -> allocation.Allocated:
        return allocation.allocate(self.bm_units, self.factors[0])

    @cached_property
    def _disconnected(self) -> PeriodTable | None:
        dde = self.totals.dde
        return None if dde is None else vas.total_disconnected_volume(dde.where(self._is_settled_event))

    @cached_property
    def _is_settled_event(self) -> pl.Expr:
        left_out = self.totals.findings.filter(kind=findings.EVENT_LEFT_OUT)["subject"]
        return ~pl.col("event_id").is_in(left_out.implode())

    @cached_property
    def disconnections(self) -> vas.Allocation | None:
        """None if no event has volumes."""
        if (by_class := self._disconnected) is None:
            return None
        kept, corrected = self._is_settled_event, vas.allocate(by_class, self.factors[0])
        found = controls.disconnection_imbalances(present(self.totals.dde_controls).where(kept), by_class)
        if self.totals.dde_unreferenced is not None:
            events = self.totals.dde_unreferenced.where(kept)
            counts = zip(events.keys["event_id"], events["mpans"][:, 0].tolist(), strict=True)
            found += [findings.no_reference_value(event_id, mpans) for event_id, mpans in counts if mpans]
        return replace(corrected, findings=corrected.findings + found)

    @cached_property
    def findings(self) -> pl.DataFrame:
        """Everything found. The checks are made only if nothing that they need was missing."""
        if self.totals.findings["fails_run"].any() or self.totals.classes is None:
            return findings.merged([self.totals.findings])
        checks = controls.imbalances(self.control_totals) + self.factors[1] + self.allocated.findings
        checks += self.disconnections.findings if self.disconnections else []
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
        if (events := self.disconnections) and len(events.corrected):
            tables |= {"dde_volumes": events.corrected, "dde_allocated": events.allocated}
        return tables

    def digest(self) -> str:
        return _digest(self.tables)

    def allocation_digest(self) -> str | None:
        return _digest(self.allocated.tables) if self.allocated.tables else None

    def reports(self) -> Iterator[Output]:
        """As messages, without the columns that name the run."""
        yield from ((name, self._messages(name, table)) for name, table in self.tables.items())
        yield from allocation_messages(self.allocated, self.standing)

    def _messages(self, name: str, table: PeriodTable) -> pl.DataFrame:
        if name in ("duos_volumes", "embedded_volumes"):
            return _tariff_messages(table)
        counted = table["count"] > 0
        if name == "dde_volumes":
            return self._dde_messages(table)
        if name == "bm_unit_volumes":
            return _described(table, self.standing).listed(counted, wh=table["wh"], mpan_count=table["count"])
        return table.listed(counted, wh=table["wh"])

    def _dde_messages(self, table: PeriodTable) -> pl.DataFrame:
        events = self.standing.events
        table = _described(table, self.standing).with_keys(
            event_start=pl.col("event_id").replace_strict({event.event_id: moment(event.start) for event in events}),
            event_end=pl.col("event_id").replace_strict({event.event_id: moment(event.end) for event in events}),
        )
        figures = {name: table[name] for name in ("wh", "corrected_wh", "reference_wh", "settled_wh", "has_factor")}
        blanked = pl.when(pl.field("has_factor") == 1).then(pl.field("corrected_wh")).alias("corrected_wh")
        messages = table.listed(table["count"] > 0, **figures)
        return messages.with_columns(
            pl.col("periods").list.eval(pl.element().struct.with_fields(blanked).struct.drop(["has_factor"]))
        )


def allocation_messages(allocated: allocation.Allocated, standing: Standing) -> Iterator[Output]:
    for name, table in allocated.tables.items():
        counted, figures = table["count"] > 0, {it: table[it] for it in table.figures if it != "count"}
        if name == "group_correction":
            factors = (
                pl.Series(it, [*map(correction.factor_text, table[it][counted].tolist())], pl.String)
                for it in ("import_factor", "export_factor")
            )
            source = pl.Series("source", [correction.LOADED, correction.TAKE]).gather(table["of_take"][counted])
            yield name, table.listed(counted, *factors, source)
        elif name == "allocated_volumes":
            additional = standing["bm_units"].filter(kind="additional")["bm_unit"].implode()
            yield name, table.with_keys(is_base=~pl.col("bm_unit").is_in(additional)).listed(counted, **figures)
        else:
            yield name, (_described(table, standing) if "ccc_id" in table.keys else table).listed(counted, **figures)


def _digest(tables: dict[str, PeriodTable]) -> str:
    """SHA-256 of every report's keys as CSV, then of its figures as little-endian 64-bit numbers."""
    digest = hashlib.sha256()
    keys = {name: io.BytesIO() for name in tables}
    sinks = [table.keys.lazy().sink_csv(keys[name], lazy=True) for name, table in tables.items()]
    pl.collect_all(sinks, optimizations=pl.QueryOptFlags.none())  # Starting a query costs more than writing a few rows.
    for name, table in tables.items():
        digest.update(f"{name}\n".encode() + keys[name].getvalue())
        for figure in sorted(table.figures):
            digest.update(np.ascontiguousarray(table[figure], "<i8").data)
    return digest.hexdigest()


def _described(table: PeriodTable, standing: Standing) -> PeriodTable:
    keys = table.keys.join(standing.class_rows, on=["ccc_id", "component"], how="left", maintain_order="left")
    return PeriodTable(keys, table.figures)


def change_messages(previous: PeriodTable, current: PeriodTable) -> pl.DataFrame:
    moved = volumes.changes(previous, current)
    figures = {name: moved[name] for name in ("previous_wh", "wh", "change_wh")}
    return moved.listed((moved["change_wh"] != 0) | (moved["count"] != 0), **figures, count_change=moved["count"])


def _tariff_messages(table: PeriodTable) -> pl.DataFrame:
    table = table.with_keys(
        actual_wh=pl.Series(table["actual_wh"][:, 0]),
        estimated_wh=pl.Series(duos.daily_estimated_wh(table)),
        direction=_most_are(table["export_majority"], "E", "I"),
        domestic=_most_are(table["domestic_majority"], "T", "F"),
    )
    figures = {name: table[name] for name in ("wh", "energised_count", "de_energised_count")}
    return table.listed(table["energised_count"] + table["de_energised_count"] > 0, **figures)


def _most_are(majority: Ints, if_so: str, otherwise: str) -> pl.Series:
    return pl.Series([if_so if lead > 0 else otherwise for lead in majority[:, 0].tolist()], dtype=pl.String)
