"""Gathers what the report and the terminal summary say, from the output batches as they pass."""

from collections import defaultdict
from datetime import date

import polars as pl

from mhhs.protocol.runs import RUN_COLUMNS, RunId
from mhhs.reporting.runs import Energy, NamedRow, RunSummary
from mhhs.reporting.tally import Tally

MOST_DETAILED_DAYS = 14
FLOWS = ("Import", "Export", "Losses")

_CONSUMPTION = pl.col("component") == "C"
_IMPORT, _EXPORT, _LOSSES = map(pl.lit, FLOWS)
_FLOW = pl.when(component="L").then(_LOSSES).when(quantity="AI").then(_IMPORT).otherwise(_EXPORT)
_ONE = pl.lit(1, pl.Int64).alias("count")
_BREAKDOWNS = ("supplier", "gsp_group", "ccc_id")

Volumes = dict[str, Tally]
"""One run's BM Unit volumes, summed for each period by supplier, by GSP group and by class."""


class Report:
    """Keeps totals, never rows: its size grows with runs, suppliers and senders, and not with MPANs."""

    def __init__(self) -> None:
        self._runs: dict[RunId, RunSummary] = {}
        self._events: dict[str, NamedRow] = {}
        self.volumes: defaultdict[RunId, Volumes] = defaultdict(
            lambda: {column: Tally((column, "flow", "period"), ["wh"]) for column in _BREAKDOWNS}
        )
        """Kept only for the runs that may yet be shown in detail."""
        self.movement = Tally(RUN_COLUMNS, ["moved_wh"])
        self.disconnected = Tally((*RUN_COLUMNS, "event_id", "period"), ("reference_wh", "settled_wh", "wh"))
        self.findings = Tally((*RUN_COLUMNS, "kind", "fails_run"), ("count", "wh"), ("subject", "message"))
        self.rejections_by_code = Tally(["code"], ["count"], ["message"])
        self.rejections_by_sender = Tally(["sender", "code"], ["count"])
        self.dead_letters = Tally(["topic"], ["count"], ["cause"])

    def add(self, name: str, frame: pl.DataFrame) -> None:
        """Take any output batch. A run's batches may come in any order."""
        match name:
            case "manifests":
                manifests = frame.drop("inputs", "cut", "reports").to_dicts()
                self._runs |= {run.id: run for run in map(RunSummary, manifests)}
                for key in (self.volumes.keys() & self._runs.keys()) - {run.id for run in self.detailed}:
                    del self.volumes[key]
            case "dce_assessments":
                self._events |= {event["event_id"]: event for event in frame.to_dicts()}
            case "bm_unit_volumes":
                for run, messages in frame.partition_by(RUN_COLUMNS, as_dict=True).items():
                    rows = _by_period(messages.with_columns(flow=_FLOW), *_BREAKDOWNS, "flow")
                    for tally in self.volumes[RunId(*run)].values():
                        tally.add(rows)
            case "volume_changes":
                moved = pl.col("periods").list.eval(pl.element().struct.field("change_wh").abs()).list.sum()
                self.movement.add(frame.filter(_CONSUMPTION).with_columns(moved_wh=moved))
            case "dde_volumes":
                self.disconnected.add(_by_period(frame.filter(_CONSUMPTION), *RUN_COLUMNS, "event_id"))
            case "findings":
                self.findings.add(frame.with_columns(_ONE))
            case "rejections":
                rejected = _by_period(frame, "sender").with_columns(_ONE)
                self.rejections_by_code.add(rejected)
                self.rejections_by_sender.add(rejected)
            case "dead_letters":
                self.dead_letters.add(frame.with_columns(_ONE))

    @property
    def runs(self) -> list[RunSummary]:
        """By day, and within a day in the order in which they ran."""
        return sorted(self._runs.values(), key=lambda run: run.id.settlement_day)

    @property
    def failed(self) -> list[RunSummary]:
        return [run for run in self.runs if not run.completed]

    @property
    def latest(self) -> dict[date, RunSummary]:
        """The last completed run of each day, which is the one that stands."""
        return {run.id.settlement_day: run for run in self.runs if run.settled}

    @property
    def detailed(self) -> list[RunSummary]:
        """The runs that stand for the last few days, newest first."""
        return list(self.latest.values())[::-1][:MOST_DETAILED_DAYS]

    @property
    def energy(self) -> Energy:
        """Each day counts once, however many runs it had."""
        return Energy.of(period for run in self.latest.values() for period in run.manifest["control_totals"])

    @property
    def events(self) -> list[NamedRow]:
        """The latest assessment of each."""
        return [self._events[event_id] for event_id in sorted(self._events)]


def _by_period(frame: pl.DataFrame, *columns: str) -> pl.DataFrame:
    return frame.select(*columns, "periods").explode("periods").drop_nulls("periods").unnest("periods")
