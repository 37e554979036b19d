"""Turns the partitions' answers into a run's messages: all of them or, if the run fails, only its findings."""

from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import datetime

import polars as pl

from mhhs import blocks
from mhhs.barriers import Barrier, Totals
from mhhs.blocks import Block, Output
from mhhs.formats.catalogue import RUN_REPORTS, frame_schema
from mhhs.rules import findings
from mhhs.rules.codes import ANNUAL_CONSUMPTION
from mhhs.rules.findings import Finding
from mhhs.rules.period_table import PeriodTable
from mhhs.runs.volumes import RunVolumes, change_messages

_ANNUAL_REPORTS = ("annual_consumption", "findings")
_REPORTS_IN_MEMORY_BYTES = 256 << 20


class Publication:
    def __init__(self, opening: Block, partitions: int, previous: tuple[str, PeriodTable] | None) -> None:
        self._opening, self._partitions, self._previous = opening, partitions, previous
        self._barrier = Barrier.of(opening)
        self._cut: dict[int, int] = {}
        self._mpan_reports: list[Block | bytes] = []
        self.manifest = frame_schema("manifests").to_frame()
        self.bm_unit_volumes: PeriodTable | None = None

    def messages(self, partials: Iterable[Block]) -> Iterator[Output]:
        volumes = RunVolumes(self._gathered(partials), self._barrier.standing)
        names = _ANNUAL_REPORTS if self._barrier.run.run == ANNUAL_CONSUMPTION else RUN_REPORTS
        counts = Counter(dict.fromkeys(["findings"] if volumes.failed else names, 0))
        for name, rows in self._reports(volumes):
            if len(rows):
                counts[name] += len(rows)
                yield name, self._barrier.run.stamped(name, rows)
        self.bm_unit_volumes = volumes.bm_units if volumes.publishable else None
        self.manifest = self._manifest(volumes, counts)
        yield "manifests", self.manifest

    def _gathered(self, partials: Iterable[Block]) -> Totals:
        """Merge the totals. MPAN-level reports wait, compressed if they are many, to see if the run completes."""
        totals, size = [Totals(findings=self._opening.tables["findings"])], 0
        for block in partials:
            if block.facts["partition"] in self._cut:
                continue
            if block.facts["last"]:
                self._cut[block.facts["partition"]] = block.facts["offset"]
                totals.append(Totals.of(block))
            else:
                size += sum(int(rows.estimated_size()) for rows in block.tables.values())
                self._mpan_reports.append(block if size < _REPORTS_IN_MEMORY_BYTES else blocks.encode(block))
        silent = [number for number in range(self._partitions) if number not in self._cut]
        message = "This ledger partition did not answer the run's barrier. Check the workers, then run the day again."
        unanswered = (Finding("control_totals", f"partition {number}", message, fails_run=True) for number in silent)
        return Totals.merged([*totals, Totals(findings=findings.listed(unanswered))])

    def _reports(self, volumes: RunVolumes) -> Iterator[Output]:
        yield "findings", volumes.findings
        if volumes.failed:
            return
        for name in volumes.tables if volumes.publishable else ():
            yield name, volumes.messages(name)
        if self._previous:
            name, previous = self._previous
            yield "volume_changes", change_messages(previous, volumes.bm_units).with_columns(previous_run=pl.lit(name))
        for report in self._mpan_reports:
            yield from (report if isinstance(report, Block) else blocks.decode(report)).tables.items()

    def _manifest(self, volumes: RunVolumes, counts: Counter[str]) -> pl.DataFrame:
        facts = self._opening.facts
        totalled = "census" in volumes.totals.tables
        message = {
            **vars(self._barrier.run),
            **{name: facts[name] for name in ("trigger_id", "illustrative_classes", "standing_version")},
            "status": "failed" if volumes.failed else "completed",
            "run_at": facts["run_at"] and datetime.fromisoformat(facts["run_at"]),
            "period_minutes": facts["minutes"],
            "previous_run": self._previous[0] if self._previous else None,
            "digest": volumes.digest() if volumes.publishable else None,
            "derived_load_shapes": findings.DERIVED_SHAPE in volumes.findings["kind"],
            "inputs": [dict(zip(("topic", "partition", "offset"), end, strict=True)) for end in facts["inputs"]],
            "cut": [{"partition": number, "offset": offset} for number, offset in sorted(self._cut.items())],
            "control_totals": volumes.control_totals.to_dicts() if totalled else [],
            "reports": [{"name": name, "messages": count} for name, count in counts.items()],
        }
        return pl.DataFrame([message], frame_schema("manifests"))
