"""Each of Elexon's runs, with all its reports, beside the run of ours that it matches."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from mhhs.analysis.source import Host, RunPattern, Source
from mhhs.columns.period_table import PeriodTable
from mhhs.errors import InputError
from mhhs.formats.official import Official
from mhhs.formats.official.figures import SCOPE, THING, TheirRun
from mhhs.formats.wording import some
from mhhs.pricing.figures import RunFigures
from mhhs.reconciliation.comparison import Comparison, compare
from mhhs.reconciliation.levels import their_classes
from mhhs.reconciliation.ours import widened
from mhhs.rules.settlement import with_known_parties

_SCOPES = dict.fromkeys(("report", *SCOPE), pl.String)


@dataclass(frozen=True)
class TheirReports:
    """Elexon may number a run's reports apart, so they are of different runs only where one repeats another."""

    runs: list[TheirRun]
    official: Official

    @staticmethod
    def all_of(official: Official) -> Iterator["TheirReports"]:
        numbers = defaultdict[tuple[object, ...], set[str]](set)
        for origin, *scope in official.scopes:
            numbers[origin.run[:2], origin.report, *scope].add(origin.run.number)
        repeated = {key[0] for key, own in numbers.items() if len(own) > 1}
        together = defaultdict(list)
        for run in sorted({origin.run for origin, *_ in official.scopes}):
            together[run if run[:2] in repeated else run[:2]].append(run)
        return (TheirReports(runs, official) for runs in together.values())

    @property
    def title(self) -> str:
        numbers = some([run.number for run in self.runs if run.number], most=3)
        return f"{self.runs[0].settlement_day} {self.runs[0].run}" + f" (number {numbers})" * bool(numbers)

    @cached_property
    def scopes(self) -> pl.DataFrame:
        rows = [(origin.report, *scope) for origin, *scope in self.official.scopes if origin.run in self.runs]
        return pl.DataFrame(rows, _SCOPES, orient="row").unique().sort(pl.all())

    def figures(self, periods: int, minutes: int) -> PeriodTable:
        if lengths := {it for run in self.runs for it in self.official.minutes.get(run, ())} - {str(minutes)}:
            raise InputError(f"its periods are of {min(lengths)[:10]} minutes, and ours of {minutes}.")
        empty = pl.DataFrame(schema=dict.fromkeys(("report", "figure", *THING), pl.String))
        parts = [PeriodTable(empty, {"value": np.zeros((0, 1), np.int64), "given": np.zeros((0, 1), np.int32)})]
        parts += [self.official.figures[run] for run in self.runs if run in self.official.figures]
        if any(part["given"][:, periods + 1 :].any() for part in parts):
            raise InputError(f"it has figures past period {periods}, which is the day's last.")
        cut = (
            PeriodTable(part.keys, {name: it[:, : periods + 1] for name, it in part.figures.items()}) for part in parts
        )
        table = PeriodTable.concatenated([widened(part, periods) for part in cut])
        return table.where(pl.struct(pl.all()).is_first_distinct())  # each report repeats the factors and weights


@dataclass(frozen=True)
class Match:
    theirs: TheirReports
    table: PeriodTable
    ours: RunFigures
    comparisons: list[Comparison]

    @property
    def differing(self) -> int:
        return sum(int(np.count_nonzero(comparison.difference)) for comparison in self.comparisons)


def matched(theirs: TheirReports, host: Host, source: Source, chosen: RunPattern, notes: list[str]) -> Match:
    """Our last completed run of the day and type; or our run of the same number, if that agrees better."""
    day, run_type, _ = theirs.runs[0]
    name = RunPattern(day, chosen.run or run_type, chosen.number)
    completed = [run for run, it in source.manifests(day).items() if it["status"] == "completed"]
    if not (fitting := list(filter(name.fits, completed))):
        ours = f"The day's completed runs are {some([it.name for it in completed])}, and --run chooses another."
        raise InputError(f"we have no completed run {name}. {ours if completed else 'Settle that day first.'}")
    numbers = {run.number for run in theirs.runs}
    runs = dict.fromkeys([*(run for run in fitting if str(run.number) in numbers), fitting[-1]])
    best = min((_match(theirs, RunFigures.of(host, source, run), source) for run in runs), key=lambda it: it.differing)
    if best.ours.run != fitting[-1]:
        notes.append(f"{best.ours.run.key} has Elexon's number, and agrees no worse than the later {fitting[-1].name}.")
    return best


def _match(theirs: TheirReports, ours: RunFigures, source: Source) -> Match:
    participants = source.runs.standing_data.participants()

    def by_mpid(keys: pl.DataFrame) -> pl.DataFrame:
        return with_known_parties(keys, participants)[keys.columns]

    table, scopes = theirs.figures(ours.periods, ours.standing.day.minutes), by_mpid(theirs.scopes)
    table = PeriodTable(by_mpid(table.keys), table.figures)
    classes = their_classes(table)
    comparisons = [
        compare(report, scopes.filter(report=report), table.where(pl.col("report") == report), classes, ours)
        for report in scopes["report"].unique(maintain_order=True)
    ]
    return Match(theirs, table, ours, comparisons)
