"""Turns the partitions' answers into a run's messages: all of them or, if the run fails, only its findings."""

from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import datetime
from itertools import chain
from typing import NamedTuple

import polars as pl

from mhhs import blocks
from mhhs.blocks import Block, Output
from mhhs.columns.arrays import repeated
from mhhs.columns.period_table import PeriodTable
from mhhs.formats.catalogue import RUN_REPORTS, frame_schema
from mhhs.protocol.runs import Barrier, MpanReports, Partial, PartitionTotals, Totals
from mhhs.rules import findings
from mhhs.rules.codes import ANNUAL_CONSUMPTION
from mhhs.rules.findings import Finding
from mhhs.runs.volumes import RunVolumes, change_messages

_ANNUAL_REPORTS = ("annual_consumption", "findings")
_REPORTS_IN_MEMORY_BYTES = 256 << 20


class InputEnd(NamedTuple):
    topic: str
    partition: int
    offset: int


class Opening(Barrier, kw_only=True):
    """What is noted when a run is opened. Of its standing data, only the tables that publication needs are kept."""

    KIND = "run"
    findings: pl.DataFrame
    order: int
    trigger_id: str
    run_at: datetime | None
    inputs: list[InputEnd]
    illustrative_classes: bool
    standing_version: int


class LatestVolumes(Block):
    """Those of a day's last completed run, which is named like SF-1."""

    KIND = "totals"
    run: str
    volumes: PeriodTable


class Publication:
    def __init__(self, opening: Opening, partitions: int, previous: LatestVolumes | None) -> None:
        self._opening, self._partitions, self._previous = opening, partitions, previous
        self._cut: dict[int, int] = {}
        self._mpan_reports: list[MpanReports | bytes] = []
        self.manifest = frame_schema("manifests").to_frame()
        self.bm_unit_volumes: PeriodTable | None = None

    def messages(self, partials: Iterable[Partial], later: Iterable[MpanReports] = ()) -> Iterator[Output]:
        """The outcome is decided from the `partials`. The `later` reports are read only as they go out."""
        return self._messages(self._gathered(partials), later)

    def abandoned(self, reason: str) -> Iterator[Output]:
        return self._messages(Totals(findings.listed([findings.run_abandoned(self._opening.run.key, reason)])), ())

    def _messages(self, totals: Totals, later: Iterable[MpanReports]) -> Iterator[Output]:
        volumes = RunVolumes(totals, self._opening.standing)
        names = _ANNUAL_REPORTS if self._opening.run.run == ANNUAL_CONSUMPTION else RUN_REPORTS
        counts = Counter(dict.fromkeys(["findings"] if volumes.failed else names, 0))
        for name, rows in self._reports(volumes, later):
            if len(rows):
                counts[name] += len(rows)
                yield name, self._opening.run.stamped(name, rows)
        self.bm_unit_volumes = volumes.bm_units if volumes.publishable else None
        self.manifest = self._manifest(volumes, counts)
        yield "manifests", self.manifest

    def _gathered(self, partials: Iterable[Partial]) -> Totals:
        """Merge the totals. MPAN-level reports wait, compressed if they are many, to see if the run completes."""
        totals, size = [Totals(self._opening.findings)], 0
        for partial in partials:
            if partial.partition in self._cut:
                continue
            if isinstance(partial, PartitionTotals):
                self._cut[partial.partition] = partial.offset
                totals.append(partial)
            else:
                size += sum(int(rows.estimated_size()) for rows in partial.reports.values())
                self._mpan_reports.append(partial if size < _REPORTS_IN_MEMORY_BYTES else blocks.encode(partial))
        silent = [number for number in range(self._partitions) if number not in self._cut]
        message = "This ledger partition did not answer the run's barrier. Check the workers, then run the day again."
        unanswered = (Finding("control_totals", f"partition {number}", message, fails_run=True) for number in silent)
        return Totals.merged([*totals, Totals(findings=findings.listed(unanswered))])

    def _reports(self, volumes: RunVolumes, later: Iterable[MpanReports]) -> Iterator[Output]:
        yield "findings", volumes.findings
        if volumes.failed:
            return
        yield from volumes.reports() if volumes.publishable else ()
        if self._previous:
            changes = change_messages(self._previous.volumes, volumes.bm_units)
            yield "volume_changes", changes.hstack([repeated("previous_run", self._previous.run, len(changes))])
        for held in chain(self._mpan_reports, later):
            yield from (blocks.decode(held, MpanReports) if isinstance(held, bytes) else held).reports.items()

    def _manifest(self, volumes: RunVolumes, counts: Counter[str]) -> pl.DataFrame:
        opening = self._opening
        message = {
            **vars(opening.run),
            "trigger_id": opening.trigger_id,
            "illustrative_classes": opening.illustrative_classes,
            "standing_version": opening.standing_version,
            "status": "failed" if volumes.failed else "completed",
            "run_at": opening.run_at,
            "period_minutes": opening.minutes,
            "previous_run": self._previous.run if self._previous else None,
            "digest": volumes.digest() if volumes.publishable else None,
            "allocation_digest": volumes.allocation_digest() if volumes.publishable else None,
            "derived_load_shapes": (volumes.findings["kind"] == findings.DERIVED_SHAPE).any(),
            "inputs": [end._asdict() for end in opening.inputs],
            "cut": [{"partition": number, "offset": offset} for number, offset in sorted(self._cut.items())],
            "control_totals": volumes.control_totals.to_dicts() if volumes.totals.register is not None else [],
            "reports": [{"name": name, "messages": count} for name, count in counts.items()],
        }
        return pl.DataFrame([message], frame_schema("manifests"))
