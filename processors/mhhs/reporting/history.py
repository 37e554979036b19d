"""Small tallies of every delivery so far, taken from the output batches as they pass.

A folder's settlement keeps them in memory, as one delivery. A store keeps them, and never reads its old results again.
"""

from dataclasses import dataclass
from datetime import date

import polars as pl

from mhhs.blocks import Block, Tables
from mhhs.formats.run_id import RUN_COLUMNS, RunId, by_run
from mhhs.reporting.defaulted import DefaultedMeters
from mhhs.reporting.runs import Energy, RunSummary
from mhhs.reporting.tally import Tally, by_period
from mhhs.rules.codes import ANNUAL_CONSUMPTION
from mhhs.rules.correction import ILLUSTRATIVE_WEIGHTS
from mhhs.rules.findings import DERIVED_SHAPE
from mhhs.runs.state import MemoryState, StoredBlocks

VERSION = 1
"""Add one when what is kept changes. A store then makes its tallies again."""
PREFIX = "history/"
TOLD_AS_NOTES = ("illustrative_classes", ILLUSTRATIVE_WEIGHTS.kind, DERIVED_SHAPE)
"""Findings that every run repeats. They are told once."""
TALLIED_REPORTS = ("findings", "volume_changes", "dde_volumes")
"""Those that count for every run. Its defaults count only while it stands."""

_ONE = pl.lit(1, pl.Int64).alias("count")


@dataclass(frozen=True)
class PastRun:
    """What is kept of a `RunSummary`."""

    id: RunId
    delivery: int
    completed: bool
    settled: bool
    energy: Energy
    mpans: int
    previous_run: str | None
    illustrative_classes: bool
    derived_load_shapes: bool

    @classmethod
    def of(cls, run: RunSummary, delivery: int) -> "PastRun":
        said = (run.manifest[name] for name in ("previous_run", "illustrative_classes", "derived_load_shapes"))
        return cls(run.id, delivery, run.completed, run.settled, run.energy, run.mpans, *said)


class _Kept(Block):
    KIND = "history"
    runs: list[PastRun]
    tallies: Tables


class History:
    def __init__(self, blocks: StoredBlocks | None = None, delivery: int = 1) -> None:
        self._blocks = blocks or StoredBlocks(MemoryState())
        self.delivery = delivery
        """The latest one, to which `add` adds."""
        self.runs: dict[RunId, PastRun] = {}
        """In the order in which they ran."""
        self._latest: dict[date, PastRun] = {}
        self.defaulted = DefaultedMeters(self._blocks, f"{PREFIX}defaulted")
        self._moved = Tally(RUN_COLUMNS, ["moved_wh"], rows_of=_moved)
        self.findings = Tally((*RUN_COLUMNS, "kind", "fails_run"), ("count", "wh"), ("subject", "message"), _counted)
        self.rejections_by_code = Tally(["delivery", "code"], ["count"], ["message"])
        self.rejections_by_sender = Tally(["sender", "code"], ["count"])
        self.disconnected = Tally((*RUN_COLUMNS, "event_id", "period"), ("reference_wh", "settled_wh", "wh"))
        if kept := self._blocks.get(f"{PREFIX}tallies", _Kept):
            for run in kept.runs:
                self._note(run)
            for name, rows in kept.tallies.items():
                self._tallies[name].add(rows)

    def add(self, name: str, frame: pl.DataFrame) -> None:
        """Take any output batch. A run's batches may come in any order, but manifests in the order of their runs."""
        match name:
            case "manifests":
                for summary in RunSummary.all_of(frame):
                    self.add_run(summary)
            case "defaults":
                for run_id, messages in by_run(frame).items():
                    if run_id not in self.runs or self.stands(run_id):
                        self.defaulted.add(run_id, messages)
                    if self.stands(run_id):
                        self.defaulted.stands(run_id, already=True)
            case "volume_changes":
                self._moved.add_messages(frame)
            case "dde_volumes":
                self.disconnected.add(by_period(frame.filter(component="C"), *RUN_COLUMNS, "event_id"))
            case "findings":
                self.findings.add_messages(frame)
            case "rejections":
                rejected = by_period(frame, "sender").with_columns(_ONE, delivery=pl.lit(self.delivery, pl.Int64))
                self.rejections_by_code.add(rejected)
                self.rejections_by_sender.add(rejected)

    def add_run(self, summary: RunSummary) -> None:
        self._note(run := PastRun.of(summary, self.delivery))
        (self.defaulted.stands if run.settled else self.defaulted.forget)(run.id)

    def save(self) -> None:
        self.defaulted.save()
        tallies = {name: rows for name, tally in self._tallies.items() if len(rows := tally.frame())}
        self._blocks.put(f"{PREFIX}tallies", _Kept(list(self.runs.values()), tallies))

    @property
    def latest(self) -> dict[date, PastRun]:
        """By day, its last completed run, which is the one that stands."""
        return dict(sorted(self._latest.items()))

    @property
    def energy(self) -> Energy:
        """Each day counts once, however many runs it had."""
        return Energy.summed(run.energy for run in self._latest.values())

    @property
    def delivered(self) -> list[PastRun]:
        """The latest delivery's runs, by day."""
        runs = (run for run in self.runs.values() if run.delivery == self.delivery)
        return sorted(runs, key=lambda run: run.id.settlement_day)

    @property
    def failed(self) -> list[PastRun]:
        """By day, the failures that no later delivery has mended with a completed run."""

        def subject(run: PastRun) -> tuple[date, bool]:
            return run.id.settlement_day, run.id.run == ANNUAL_CONSUMPTION

        mended_in = {subject(run): run.delivery for run in self.runs.values() if run.completed}
        failed = (run for run in self.runs.values() if not run.completed)
        return sorted((run for run in failed if run.delivery >= mended_in.get(subject(run), 0)), key=subject)

    @property
    def moved_wh(self) -> dict[RunId, int]:
        """Each run's changes from the one before, up or down, over BM Units, classes and periods."""
        return {RunId(day, run, number): wh for day, run, number, wh in self._moved.frame().rows()}

    def stands(self, run: RunId) -> bool:
        return (latest := self._latest.get(run.settlement_day)) is not None and latest.id == run

    def previous(self, run: PastRun) -> PastRun | None:
        """The run that stood for its day until it completed."""
        is_a_step = run.settled and run.previous_run
        return self.runs.get(RunId.of(f"{run.id.settlement_day}/{run.previous_run}")) if is_a_step else None

    def _note(self, run: PastRun) -> None:
        self.runs[run.id] = run
        if run.settled:
            self._latest[run.id.settlement_day] = run

    @property
    def _tallies(self) -> dict[str, Tally]:
        return {name.lstrip("_"): tally for name, tally in vars(self).items() if isinstance(tally, Tally)}


def _moved(changes: pl.DataFrame) -> pl.DataFrame:
    moved = pl.col("periods").list.eval(pl.element().struct.field("change_wh").abs()).list.sum()
    return changes.filter(component="C").with_columns(moved_wh=moved)


def _counted(findings: pl.DataFrame) -> pl.DataFrame:
    return findings.filter(~pl.col("kind").is_in(TOLD_AS_NOTES)).with_columns(_ONE)
