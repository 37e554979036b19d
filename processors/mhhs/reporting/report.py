"""Gathers what the report and the terminal summary say, from the output batches as they pass."""

from collections import defaultdict

import polars as pl

from mhhs.formats.run_id import RunId, by_run
from mhhs.reporting.history import TALLIED_REPORTS, History, PastRun
from mhhs.reporting.runs import NamedRow, RunSummary
from mhhs.reporting.tally import Tally, by_period

MOST_DETAILED_DAYS = 14
MOST_CHARTED_EVENTS = 10
READ_OF_A_RUN = (*TALLIED_REPORTS, "defaults", "bm_unit_volumes", "manifests")
"""The outputs of a run that the report uses, and so all that a helper need send back."""
FLOWS = ("Import", "Export", "Losses")

_IMPORT, _EXPORT, _LOSSES = map(pl.lit, FLOWS)
_FLOW = pl.when(component="L").then(_LOSSES).when(quantity="AI").then(_IMPORT).otherwise(_EXPORT)
_BREAKDOWNS = ("supplier", "gsp_group", "ccc_id")

Volumes = dict[str, Tally]
"""One run's BM Unit volumes, summed for each period by supplier, by GSP group and by class."""


def _breakdown(column: str) -> Tally:
    def rows_of(messages: pl.DataFrame) -> pl.DataFrame:
        return by_period(messages.with_columns(flow=_FLOW), column, "flow")

    return Tally((column, "flow", "period"), ["wh"], rows_of=rows_of)


class Report:
    """The detail of the runs that it is given, beside a history. Without one, it makes its own of the same batches."""

    def __init__(self, history: History | None = None) -> None:
        self.history, self._makes_history = history or History(), history is None
        self._runs: dict[RunId, RunSummary] = {}
        self._events: dict[str, NamedRow] = {}
        self.volumes: defaultdict[RunId, Volumes] = defaultdict(
            lambda: {column: _breakdown(column) for column in _BREAKDOWNS}
        )
        """Kept only for the runs that may yet be shown in detail."""
        self.dead_letters = Tally(["topic"], ["count"], ["cause"])

    def add(self, name: str, frame: pl.DataFrame) -> None:
        """Take any output batch. A run's batches may come in any order."""
        if self._makes_history and name != "manifests":
            self.history.add(name, frame)
        match name:
            case "manifests":
                for summary in RunSummary.all_of(frame):
                    self._runs[summary.id] = summary
                    if self._makes_history:
                        self.history.add_run(summary)
                for key in (self.volumes.keys() & self._runs.keys()) - {run.id for run in self.detailed}:
                    del self.volumes[key]
            case "dce_assessments":
                self._events |= {event["event_id"]: event for event in frame.to_dicts()}
            case "bm_unit_volumes":
                for run, messages in by_run(frame).items():
                    for tally in self.volumes[run].values():
                        tally.add_messages(messages)
            case "dead_letters":
                self.dead_letters.add(frame.with_columns(count=pl.lit(1, pl.Int64)))

    @property
    def runs(self) -> list[RunSummary]:
        """By day, and within a day in the order in which they ran."""
        return sorted(self._runs.values(), key=lambda run: run.id.settlement_day)

    @property
    def failed(self) -> list[RunSummary]:
        return [run for run in self.runs if not run.completed]

    @property
    def detailed(self) -> list[PastRun]:
        """The runs that stand for the last few days, newest first."""
        return list(self.history.latest.values())[::-1][:MOST_DETAILED_DAYS]

    @property
    def disconnecting(self) -> list[PastRun]:
        """The runs that stand and have volumes of a charted event."""
        charted = {event["event_id"] for event in self.events[-MOST_CHARTED_EVENTS:]}
        runs = {RunId.of_message(row) for row in self.history.disconnected.rows() if row["event_id"] in charted}
        return [run for run in self.history.latest.values() if run.id in runs]

    @property
    def events(self) -> list[NamedRow]:
        """The latest assessment of each."""
        return [self._events[event_id] for event_id in sorted(self._events)]

    def in_full(self, run: PastRun) -> RunSummary:
        return self._runs[run.id]
