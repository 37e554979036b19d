"""The Python API. Import these names from `mhhs`."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Literal

from mhhs.arguments import checked, day_of, path_of, several
from mhhs.errors import FileError
from mhhs.formats.read_options import ReadOptions
from mhhs.formats.tables.options import Clock, DateOrder, DecimalMark
from mhhs.settling import PlayOptions, settle_folder
from mhhs.streaming.client.client import Client, Reading
from mhhs.streaming.settings import Settings
from mhhs.streaming.topics.completed import PublishedRun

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
    days: date | str | Iterable[date | str] = (),
    kafka: str | Settings | None = None,
    append: bool = False,
    derive_load_shapes: bool = False,
    skip_bad_rows: bool = False,
    parquet: bool = False,
    dip: bool = False,
    check_clock: bool = True,
    require_reasons: bool = False,
    demand_control_kind: Literal["disconnection", "voltage_reduction"] | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: DecimalMark | None = None,
    dates: DateOrder | None = None,
    clock: Clock = "utc",
    sheet: str | None = None,
) -> Settlement:
    """Do what `mhhs settle` does. Raises InputError, having written nothing, if the folder cannot be used."""
    folder, out = path_of(folder, "folder"), path_of(out, "out")
    stack = kafka if kafka is None or isinstance(kafka, Settings) else Settings.from_environment(kafka=kafka)
    table = {"encoding": encoding, "delimiter": delimiter, "decimal": decimal, "dates": dates, "clock": clock}
    reading = {
        "days": [day_of(day, "days") for day in several(days)],
        "table": table | {"sheet": sheet},
        "demand_control_kind": demand_control_kind,
        "skip_bad_rows": bool(skip_bad_rows),
        "require_reasons": bool(require_reasons),
    }
    options = PlayOptions(checked(reading, ReadOptions), stack, bool(derive_load_shapes), bool(check_clock), append)
    try:
        report, notes = settle_folder(folder, out, options, parquet=bool(parquet), dip=bool(dip))
    except OSError as error:
        raise FileError(str(error)) from error
    runs = [
        SettledRun(
            run.id.settlement_day,
            run.id.run,
            run.id.number,
            completed=run.completed,
            import_wh=run.energy.imported * run.completed,
            export_wh=run.energy.export * run.completed,
            defaulted_wh=run.energy.defaulted * run.completed,
            folder=Path(out, run.id.key),
        )
        for run in report.runs
    ]
    return Settlement(runs, notes)
