"""The Python API. Import these names from `mhhs`."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from os import PathLike
from pathlib import Path

from mhhs.formats.read_options import ReadOptions
from mhhs.settling import PlayOptions, settle_folder
from mhhs.streaming.client import Client, Reading
from mhhs.streaming.completed import PublishedRun
from mhhs.streaming.settings import Settings

__all__ = ["Client", "PublishedRun", "Reading", "Settings", "SettledRun", "Settlement", "settle"]


@dataclass(frozen=True)
class SettledRun:
    """One run of a settlement. Its files are in `folder`. A failed run has only findings, and no energy."""

    settlement_day: date
    run: str
    number: int
    completed: bool
    import_wh: int
    export_wh: int
    defaulted_wh: int
    folder: Path


@dataclass(frozen=True)
class Settlement:
    runs: list[SettledRun]
    notes: list[str]
    """Remarks on the input, such as skipped rows."""

    @property
    def completed(self) -> bool:
        return all(run.completed for run in self.runs)


def settle(
    folder: str | PathLike[str],
    out: str | PathLike[str],
    *,
    days: Iterable[date] = (),
    kafka: str | Settings | None = None,
    append: bool = False,
    derive_load_shapes: bool = False,
    skip_bad_rows: bool = False,
    parquet: bool = False,
    dip: bool = False,
) -> Settlement:
    """Do what `mhhs settle` does. Raises InputError, having written nothing, if the folder cannot be used."""
    stack = Settings.from_environment(kafka=kafka) if isinstance(kafka, str) else kafka
    options = PlayOptions(ReadOptions(tuple(days), skip_bad_rows), stack, derive_load_shapes, append=append)
    report, notes = settle_folder(Path(folder), Path(out), options, parquet=parquet, dip=dip)
    runs = [
        SettledRun(
            *run.key,
            completed=run.completed,
            import_wh=run.energy.imported * run.completed,
            export_wh=run.energy.export * run.completed,
            defaulted_wh=run.energy.defaulted * run.completed,
            folder=Path(out, run.key.folder),
        )
        for run in report.runs
    ]
    return Settlement(runs, notes)
