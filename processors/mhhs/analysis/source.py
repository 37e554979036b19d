"""What analysis reads: the runs processor's records, and a way to ask the ledger. Both a folder and a stack give one."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np

from mhhs.barriers import RunId
from mhhs.blocks import Block
from mhhs.errors import InputError
from mhhs.readings import partition_of
from mhhs.rules.codes import ANNUAL_CONSUMPTION
from mhhs.runs import Runs

_RUN = re.compile(r"(?P<day>\d{4}-\d\d-\d\d)?/?(?:(?P<run>[A-Z][A-Z0-9])(?:-(?P<number>\d{1,9}))?)?/?")
_MOST_NAMED = 12


@dataclass(frozen=True)
class Source:
    runs: Runs
    ask: Callable[[Block, list[int] | None], Iterator[Block]]
    """Puts a question to these ledger partitions, or to all."""

    @cached_property
    def manifests(self) -> dict[RunId, dict[str, Any]]:
        """Of each finished settlement run, in the order in which they ran."""
        rows = self.runs.manifests().to_dicts()
        return {RunId(r["settlement_day"], r["run"], r["number"]): r for r in rows if r["run"] != ANNUAL_CONSUMPTION}

    def matching(self, name: str) -> list[RunId]:
        """The runs that a name such as `2025-01-15/SF-1`, `2025-01-15/SF`, `2025-01-15` or `SF` fits."""
        parts = _RUN.fullmatch(name.strip().upper())
        if parts is None:
            raise InputError(f'"{name}" does not name a run. Write it like 2025-01-15/SF-1, or give only the day.')
        wanted = parts["day"], parts["run"], parts["number"] and int(parts["number"])
        fitting = [
            run
            for run in self.manifests
            if all(
                part in (None, own)
                for part, own in zip(wanted, (str(run.settlement_day), run.run, run.number), strict=True)
            )
        ]
        if not fitting:
            raise InputError(f"there is no run {name}. {self._listing(parts['day'])}".replace("run .", "run."))
        return fitting

    def run(self, name: str) -> RunId:
        """The last completed run that the name fits."""
        fitting = self.matching(name)
        if len({run.settlement_day for run in fitting}) > 1:
            raise InputError(f"there are runs of several days, so name the day. {self._listing(None)}")
        completed = [run for run in fitting if self.manifests[run]["status"] == "completed"]
        if not completed:
            raise InputError(f"run {fitting[-1].key} failed, so it has no volumes. Its findings say why.")
        return completed[-1]

    def has_completed(self, day: date) -> bool:
        return any(run.settlement_day == day and row["status"] == "completed" for run, row in self.manifests.items())

    def holding(self, mpans: list[str]) -> list[int]:
        """The ledger partitions of these MPANs."""
        numbers = np.array([int(mpan) for mpan in mpans], np.int64)
        partitions: list[int] = np.unique(partition_of(numbers, self.runs.partitions)).tolist()
        return partitions

    def _listing(self, day: str | None) -> str:
        keys = [run.key for run in self.manifests]
        keys = [key for key in keys if day and key.startswith(day)] or keys
        if not keys:
            return "No run has finished."
        return f"The {'latest ' * (len(keys) > _MOST_NAMED)}runs are: {', '.join(keys[-_MOST_NAMED:])}."
