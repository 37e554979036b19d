"""What analysis reads: the runs processor's records, and a way to ask the ledger. Each host gives one."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import date
from typing import Any, NamedTuple, Protocol

import polars as pl

from mhhs.blocks import Output
from mhhs.errors import InputError
from mhhs.protocol.questions import Ask
from mhhs.protocol.runs import Barrier, RunId
from mhhs.rules.codes import ANNUAL_CONSUMPTION, RUN_TYPES
from mhhs.rules.standing import Standing
from mhhs.runs import Runs

NOW = "now"

Manifests = dict[RunId, dict[str, Any]]

_RUN = re.compile(rf"(\d{{4}}-\d\d-\d\d)?/?(?:({'|'.join(RUN_TYPES)})(?:-(\d{{1,9}}))?)?/?")
_MOST_NAMED = 12


class RunPattern(NamedTuple):
    """A run as a user names it: `2025-01-15/SF-1`, or with any part left out."""

    day: date | None = None
    run: str | None = None
    number: int | None = None

    @staticmethod
    def of(text: str) -> "RunPattern":
        if parts := _RUN.fullmatch(text.strip().upper()):
            day, run, number = parts.groups()
            try:
                return RunPattern(date.fromisoformat(day) if day else None, run, int(number) if number else None)
            except ValueError:
                pass
        raise InputError(f'"{text}" is not a day or a run. Write it like 2025-01-15 or 2025-01-15/SF-1.')

    def fits(self, run: RunId) -> bool:
        return (
            self.day in (None, run.settlement_day) and self.run in (None, run.run) and self.number in (None, run.number)
        )

    def __str__(self) -> str:
        run = "-".join(str(part) for part in (self.run, self.number) if part is not None)
        return "/".join(str(part) for part in (self.day, run) if part)


@dataclass(frozen=True)
class Source:
    runs: Runs
    ask: Ask

    _read: dict[date | None, Manifests] = field(default_factory=dict)

    def manifests(self, day: date | None = None) -> Manifests:
        """Of each finished settlement run, or each of one day, in the order in which they ran."""
        if day not in self._read:
            rows = self.runs.manifests(day).filter(pl.col("run") != ANNUAL_CONSUMPTION).to_dicts()
            self._read[day] = {RunId.of_message(row): row for row in rows}
        return self._read[day]

    def manifest(self, run: RunId) -> dict[str, Any]:
        return self.manifests(run.settlement_day).get(run) or self.manifests()[run]

    def has(self, name: RunPattern) -> bool:
        return any(map(name.fits, self.manifests(name.day)))

    def matching(self, name: RunPattern) -> list[RunId]:
        for day in (name.day, None):
            if fitting := [run for run in self.manifests(day) if name.fits(run)]:
                return fitting
        if not self.manifests():
            raise InputError("no run has finished yet.")
        raise InputError(f"there is no run {'of ' * (name.run is None)}{name}. {self._listing(name.day)}")

    def run(self, name: RunPattern) -> "AsOf":
        """The last completed run that the name fits."""
        fitting = self.matching(name)
        if len({run.settlement_day for run in fitting}) > 1:
            raise InputError(f"there are runs of several days, so name the day. {self._listing(None)}")
        completed = [run for run in fitting if self.manifest(run)["status"] == "completed"]
        if not completed:
            raise InputError(
                f"run {fitting[-1].key} failed, so it has no volumes. Its findings say why, and explain with --day and "
                "--now shows the day as it stands."
            )
        return self.as_of(completed[-1])

    def as_of(self, run: RunId) -> "AsOf":
        if (opening := self.runs.opening(run)) is None:
            raise InputError(f"retention has dropped the day of run {run.key}. Restore a backup that holds it.")
        return AsOf(self, run, opening.standing)

    def now(self, day: date) -> "AsOf":
        """The day as a run would settle it now. Of factors that name a type of run, it takes the last type's."""
        return AsOf(self, RunId(day, NOW, 0), self.runs.standing(day, RUN_TYPES[-1])[0])

    def _listing(self, day: date | None) -> str:
        keys = [run.key for run in self.manifests(day) or self.manifests()]
        return f"The {'latest ' * (len(keys) > _MOST_NAMED)}runs are {', '.join(keys[-_MOST_NAMED:])}."


class Host(Protocol):
    """A store or a stack."""

    def source(self) -> Source: ...

    def published(self, wanted: Callable[[RunId], bool], *names: str) -> Iterator[Output]:
        """These reports of these runs, or all, in the order in which they ran, each with its manifest last."""


@dataclass(frozen=True)
class AsOf:
    """A run, or the present. A run's `standing` has only its events, and the tables that publication needs."""

    source: Source
    run: RunId
    standing: Standing

    @property
    def title(self) -> str:
        return f"{self.run.settlement_day} as it stands now" if self.run.run == NOW else f"run {self.run.key}"

    def check_period(self, period: int | None) -> None:
        day = self.standing.day
        if period is not None and not 1 <= period <= day.periods:
            raise InputError(f"{day.date} has no period {period}. Its periods are 1 to {day.periods}.")

    @property
    def now(self) -> Barrier | None:
        """What a question about the present carries."""
        return Barrier.of(self.run, self.standing) if self.run.run == NOW else None
