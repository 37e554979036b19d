"""What can be done to a store and to a stack alike. `analysis.source.Host` is what can be asked of them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import polars as pl

from mhhs.backups.writing import BackupMade
from mhhs.errors import InputError
from mhhs.formats.catalogue import row_schema
from mhhs.formats.validation import normalised
from mhhs.reporting.status import RunsStatus
from mhhs.runs import Trigger


@dataclass(frozen=True)
class MadeRun:
    manifest: dict[str, Any]
    failures: list[str] = field(default_factory=list)
    """The findings that failed it."""


def checked_row(name: str, row: dict[str, Any]) -> pl.DataFrame:
    """One row of an input, as either host would take it."""
    usable, problems = normalised(name, pl.DataFrame([row], row_schema(name)))
    for column, cause in problems.select("column", "cause").iter_rows():
        raise InputError(f"{name}, {column}: {cause}")
    return usable


class Installation(Protocol):
    def status(self) -> RunsStatus: ...

    def publish(self, name: str, rows: pl.DataFrame) -> list[MadeRun]:
        """Add rows to a standing table. Returns any runs that this has made."""

    def trigger(self, entry: Trigger, *, wait: bool, derive_load_shapes: bool) -> list[MadeRun]:
        """Returns the runs that are known to have been made, with the entry's among them if it is waited for."""

    def back_up(self, folder: Path, *, verify: bool, on_cut: Callable[[], None]) -> BackupMade: ...

    def restore(self, folder: Path, partitions: int | None, replicas: int | None) -> list[str]:
        """Returns what to tell the operator."""
