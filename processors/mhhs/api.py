"""The Python API. Import these names from `mhhs`."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Literal

from mhhs.arguments import checked, day_of, our_errors, path_of, several, text_of
from mhhs.asking.charging import Charges
from mhhs.asking.kept_folder import KeepingWhere
from mhhs.errors import InputError
from mhhs.explorer import Explorer
from mhhs.formats.folder.listing import STORE_DATABASE
from mhhs.formats.output.staging import CONTENTS, MANIFEST
from mhhs.formats.read_options import ReadOptions
from mhhs.formats.tables.options import Clock, DateOrder, DecimalMark
from mhhs.hosts import chosen_store
from mhhs.reconciliation.outcome import Reconciliation
from mhhs.reporting.report import Report
from mhhs.settling import PlayOptions, settle_folder
from mhhs.store import Store
from mhhs.streaming.client.client import Client, Reading
from mhhs.streaming.settings import Settings
from mhhs.streaming.topics.completed import PublishedRun

__all__ = [
    "Charges",
    "Client",
    "Explorer",
    "PublishedRun",
    "Reading",
    "Reconciliation",
    "Settings",
    "SettledRun",
    "Settlement",
    "open",
    "settle",
]


@dataclass(frozen=True)
class SettledRun:
    """One run of a settlement. A failed run has only findings, and no energy."""

    settlement_day: date
    run: str
    number: int
    completed: bool
    import_wh: int
    export_wh: int
    defaulted_wh: int
    folder: Path | None
    """Where its files are, if `out` was given."""


@dataclass(frozen=True)
class Settlement:
    runs: list[SettledRun]
    notes: list[str]
    """Remarks on the input, such as skipped rows."""
    delivery: int | None = None
    """Its number in a store, unless there was nothing new."""
    files: list[str] = field(default_factory=list)
    """Those that a store took in."""

    @property
    def completed(self) -> bool:
        return all(run.completed for run in self.runs)


def settle(
    folder: str | PathLike[str],
    out: str | PathLike[str] | None = None,
    *,
    store: str | PathLike[str] | None = None,
    forget_options: bool = False,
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
    folder, out, store = path_of(folder, "folder"), _path_or_none(out, "out"), _path_or_none(store, "store")
    if store and kafka is not None:
        raise InputError("give store or kafka, not both.")
    stack = kafka if kafka is None or isinstance(kafka, Settings) else Settings.from_environment(kafka=kafka)
    table = {"encoding": encoding, "delimiter": delimiter, "decimal": decimal, "dates": dates, "clock": clock}
    reading = _reading(days, table | {"sheet": sheet}, demand_control_kind, skip_bad_rows, require_reasons)
    options = PlayOptions(reading, stack, bool(derive_load_shapes), bool(check_clock), append)
    formats = {"parquet": bool(parquet), "dip": bool(dip)}
    with our_errors():
        if store := store or (None if out or stack else chosen_store(None, None)):
            from mhhs.morning import settle_into  # Templates and charts are slow to import.

            made = settle_into(store, folder, out, options, forget_options=bool(forget_options), **formats)
            return Settlement(_runs(made.report, out), made.notes, made.number, made.files)
        if out is None:
            raise InputError("give out for a folder of results, or store for a store that remembers them.")
        report, notes = settle_folder(folder, out, options, **formats)
    return Settlement(_runs(report, out), notes)


def open(
    path: str | PathLike[str] | None = None,
    *,
    store: str | PathLike[str] | None = None,
    kafka: str | Settings | None = None,
    prefix: str | None = None,
    days: date | str | Iterable[date | str] = (),
    derive_load_shapes: bool = False,
    skip_bad_rows: bool = False,
    check_clock: bool = True,
    require_reasons: bool = False,
    demand_control_kind: Literal["disconnection", "voltage_reduction"] | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: DecimalMark | None = None,
    dates: DateOrder | None = None,
    clock: Clock = "utc",
    sheet: str | None = None,
) -> Explorer:
    """Open a store, a settlement folder or an output folder by its `path`, or a stack by `kafka`.

    With none of them, MHHS_STORE or MHHS_KAFKA says which. The other options are those of `settle`, for a folder.
    """
    if sum(given is not None for given in (path, store, kafka)) > 1:
        raise InputError("give one of path, store and kafka.")
    table = {"encoding": encoding, "delimiter": delimiter, "decimal": decimal, "dates": dates, "clock": clock}
    reading = _reading(days, table | {"sheet": sheet}, demand_control_kind, skip_bad_rows, require_reasons)
    notes: list[str] = []
    where = KeepingWhere(None, None, prefix, reading, bool(derive_load_shapes), bool(check_clock), notes.extend)
    with our_errors():
        folder, store = _path_or_none(path, "path"), _path_or_none(store, "store")
        if folder and not folder.is_dir():
            raise InputError(f"there is no folder {folder}.")
        if folder and not (folder / STORE_DATABASE).is_file():
            is_output = (folder / CONTENTS).exists() or any(folder.glob(f"????-??-??/*/{MANIFEST}"))
            has_input = any(folder.glob("registrations*"))
            folders = (None, folder.absolute()) if is_output and not has_input else (folder.absolute(), None)
            return Explorer(where, notes, *folders)
        if isinstance(kafka, Settings):
            kafka = replace(kafka, prefix=prefix or kafka.prefix)
        elif kafka is not None:
            kafka = Settings.from_environment(kafka=text_of(kafka, "kafka"), prefix=prefix)
        place = replace(where, store=folder or store, kafka=kafka).place()
        if isinstance(place, Settings):
            return Explorer(replace(where, kafka=place), notes, None, None)
        with Store.reading(place):  # so that a wrong path is told at once
            return Explorer(replace(where, store=place.absolute()), notes, None, None)


def _path_or_none(path: object, name: str) -> Path | None:
    return None if path is None else path_of(path, name)


def _reading(days: object, table: object, kind: object, skip_bad_rows: bool, require_reasons: bool) -> ReadOptions:
    reading = {
        "days": [day_of(day, "days") for day in several(days)],
        "table": table,
        "demand_control_kind": kind,
        "skip_bad_rows": bool(skip_bad_rows),
        "require_reasons": bool(require_reasons),
    }
    return checked(reading, ReadOptions)


def _runs(report: Report, out: Path | None) -> list[SettledRun]:
    return [
        SettledRun(
            run.id.settlement_day,
            run.id.run,
            run.id.number,
            completed=run.completed,
            import_wh=run.energy.imported * run.completed,
            export_wh=run.energy.export * run.completed,
            defaulted_wh=run.energy.defaulted * run.completed,
            folder=out / run.id.key if out else None,
        )
        for run in report.runs
    ]
