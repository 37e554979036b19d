"""Results in one form, whether they come from the model, from the processors or from an output folder."""

import csv
import json
from collections import Counter, defaultdict
from datetime import datetime
from decimal import Decimal
from pathlib import Path

import polars as pl

_CLASS = "bm_unit ccc_id component period wh"
_COUNTS = "period wh energised_count de_energised_count"
COLUMNS = {
    "rejections": "mpan period_end sent_at code",
    "dce_assessments": "event_id outcome size_mwh value_gbp_per_mwh cost_gbp_per_mwh",
    "manifest": "status",
    "control_totals": "period registered settled_from_data defaulted not_settled class_wh",
    "bm_unit_volumes": f"gsp_group supplier {_CLASS} mpan_count",
    "storage_volumes": _CLASS,
    "duos_volumes": f"gsp_group distributor supplier duos_tariff {_COUNTS}",
    "duos_daily": "gsp_group distributor supplier duos_tariff actual_wh estimated_wh",
    "embedded_volumes": f"gsp_group distributor duos_tariff {_COUNTS}",
    "embedded_daily": "gsp_group distributor duos_tariff actual_wh estimated_wh",
    "defaults": "mpan period wh quality supplier data_service",
    "de_energised_consumption": "mpan period wh quality",
    "dde_volumes": f"event_id gsp_group supplier {_CLASS} corrected_wh",
    "dde_allocated": "event_id bm_unit period wh",
    "corrected_volumes": f"gsp_group supplier {_CLASS} corrected_wh",
    "allocated_volumes": "gsp_group supplier bm_unit period wh gross_demand_wh",
    "deemed_take": "gsp_group supplier period wh",
    "group_correction": "gsp_group period import_factor export_factor source",
}


class Results:
    """Rows of text, by run and report. Energy is in watt-hours."""

    def __init__(self) -> None:
        self.rows: dict[tuple[str, str], Counter[tuple[str, ...]]] = defaultdict(Counter)
        self._assessed: dict[str, tuple] = {}

    def add(self, run: str, report: str, row: tuple) -> None:
        self.rows[run, report][tuple(map(_text, row))] += 1

    def add_batch(self, name: str, batch: pl.DataFrame) -> None:
        """Take in a batch of an output topic."""
        for message in batch.iter_rows(named=True):
            run = "{settlement_day}/{run}-{number}".format(**message) if "run" in message else ""
            if name == "dce_assessments":
                self._reassess(message)
            elif name == "manifests":
                self._pick(run, "manifest", message)
                for totals in message["control_totals"] if message["status"] == "completed" else ():
                    self._pick(run, "control_totals", totals)
            elif name in COLUMNS:
                for period in message["periods"]:
                    self._pick(run, name, message | period)
                if "estimated_wh" in message:
                    self._pick(run, name.replace("volumes", "daily"), message)

    def add_folder(self, folder: Path) -> None:
        for path in folder.rglob("*.*"):
            run = "" if path.parent == folder else path.parent.relative_to(folder).as_posix()
            if path.name == "manifest.json":
                self._pick(run, "manifest", json.loads(path.read_text()))
            elif path.suffix == ".csv" and path.stem in COLUMNS:
                for row in csv.DictReader(path.read_text().splitlines()):
                    self._pick(run, path.stem, row | _in_watt_hours(row))

    def differences(self, found: "Results", ignoring: tuple[str, ...] = ()) -> list[str]:
        """How `found` departs from these results, with a few rows to show it."""
        lines = []
        for run, report in sorted(key for key in self.rows.keys() | found.rows.keys() if key[1] not in ignoring):
            wanted, got = self.rows[run, report], found.rows[run, report]
            for label, rows in (("missing", wanted - got), ("unexpected", got - wanted)):
                if rows:
                    sample = " | ".join(",".join(row) for row in sorted(rows)[:3])
                    lines.append(f"{run} {report} ({COLUMNS[report]}): {rows.total()} {label}: {sample}".strip())
        return lines

    def _pick(self, run: str, report: str, fields: dict) -> None:
        self.add(run, report, tuple(fields[column] for column in COLUMNS[report].split()))

    def _reassess(self, message: dict) -> None:
        self._assessed[message["event_id"]] = message
        self.rows["", "dce_assessments"].clear()
        for latest in self._assessed.values():
            self._pick("", "dce_assessments", latest)


def _text(cell: object) -> str:
    if isinstance(cell, datetime):
        return f"{cell:%Y-%m-%dT%H:%M:%SZ}"
    return "" if cell is None else str(cell)


def _in_watt_hours(row: dict[str, str]) -> dict[str, int | None]:
    return {
        column.removesuffix(unit) + "wh": int(Decimal(cell) * scale) if cell else None
        for column, cell in row.items()
        for unit, scale in (("mwh", 10**6), ("kwh", 10**3))
        if column.endswith(unit)
    }
