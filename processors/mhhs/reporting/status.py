"""The runs that `mhhs status` shows, on any host."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import polars as pl

from mhhs.runs import Runs, Trigger

RUNS_SHOWN = 5


@dataclass(frozen=True)
class RunsStatus:
    open_runs: list[str]
    next_runs: list[str]
    latest_runs: list[str]
    progress: dict[str, str] = field(default_factory=dict, kw_only=True)
    """Of the open runs."""

    def lines(self) -> Iterator[str]:
        under_way = [f"{run}, {self.progress[run]}" if run in self.progress else run for run in self.open_runs]
        for title, runs in (("Open", under_way), ("Next", self.next_runs), ("Latest", self.latest_runs)):
            yield f"{title} runs:" + ("".join(f"\n  {run}" for run in runs) or " none")


def runs_shown(runs: Runs, finished: pl.DataFrame) -> tuple[list[str], list[str], list[str]]:
    """The fields of a `RunsStatus`. `finished` has a row for each run, in the order in which they ran."""
    latest = finished.tail(RUNS_SHOWN).select("settlement_day", "run", "number", "status")
    return (
        [run.key for run in runs.open_runs()],
        [_described(trigger) for trigger in runs.upcoming()[:RUNS_SHOWN]],
        [f"{day}/{run}-{number} {status}" for day, run, number, status in latest.iter_rows()],
    )


def _described(trigger: Trigger) -> str:
    when = f"at {trigger.run_at:%Y-%m-%dT%H:%M:%SZ}" if trigger.run_at else "now"
    return f"{trigger.settlement_day} {trigger.run} {when}"
