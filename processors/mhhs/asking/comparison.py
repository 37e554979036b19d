"""Two sides to compare, each a run, a volumes file or a run's folder."""

from contextlib import ExitStack
from datetime import date
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import NamedTuple

import polars as pl

from mhhs.analysis import diff as analysis
from mhhs.arguments import day_of
from mhhs.asking import rep_006
from mhhs.asking.where import Where, run_name
from mhhs.errors import InputError
from mhhs.formats.folder import read_volumes
from mhhs.formats.output.results import Results
from mhhs.rules.classes import illustrative_classes


class Comparison(NamedTuple):
    cells: pl.DataFrame
    runs: list[str] | None
    """If both sides are runs, when the change in each cell is split into its causes."""


def compared(where: Where, folder: Path | None, sides: tuple[str, str], day: str | None, allowed_wh: int) -> Comparison:
    has_source = any(each is not None for each in (folder, where.store, where.kafka))
    names = [_run_named(side, has_source and all(map(is_run_folder, sides))) for side in sides]
    runs = [run_name(day, name) for name in names if name is not None]
    reports = {side: rep_006.volumes_in(Path(side)) for side in sides if rep_006.is_report(side)}
    days = [*(run.day for run in runs), *(own for own, _ in reports.values())]
    named_day = next(filter(None, days), None)
    with ExitStack() as stack:
        if runs:
            only_day = named_day if len({run.day for run in runs} - {None}) < 2 else None
            if folder and len(runs) == 2 and (run_folders := list(filter(is_run_folder, sides))):
                where = where.as_recorded(Path(run_folders[0]).resolve().parents[1])
            wanted = [run._replace(day=named_day) for run in runs] if day else []
            source = stack.enter_context(where.opened(folder, only_day, wanted))
        found = [source.run(run._replace(day=run.day or named_day)) for run in runs]
        if len(found) == len(sides):
            if allowed_wh:
                where.warn("--tolerance was not used. It is for a comparison with a file.")
            return Comparison(analysis.movement(*found), [each.run.key for each in found])
        of_day = found[0].run.settlement_day if found else None
        of_folders = [_day_of_folder(Path(side)) for side in sides if reports and is_run_folder(side)]
        if reports and len(known := set(filter(None, [of_day, *days, *of_folders]))) > 1:
            raise InputError(f"the sides are of {min(known)} and {max(known)}. Compare volumes of one day.")
        first, second = (
            analysis.volumes_of(found[0])
            if name
            else reports[side][1]
            if side in reports
            else _read(Path(side), where, of_day or named_day)
            for side, name in zip(sides, names, strict=True)
        )
        classes = found[0].standing["consumption_classes"] if found else illustrative_classes()
        if sides[1] in reports:
            second, first = rep_006.alike(second, first, classes, where.tell)
        elif reports:
            first, second = rep_006.alike(first, second, classes, where.tell)
        volumes = first, second
        return Comparison(analysis.with_quantity(analysis.differences(*volumes), found), None)


def _day_of_folder(run_folder: Path) -> date | None:
    written = Results(run_folder).manifest(".").get("settlement_day")
    return day_of(written, f"{run_folder}/manifest.json") if written else None


def is_run_folder(side: str) -> bool:
    return Path(side, "manifest.json").is_file()


def watt_hours(mwh: str, name: str) -> int:
    try:
        if 0 <= (value := Decimal(mwh)) < 10**12:
            return int(value.scaleb(6))
    except InvalidOperation:
        pass
    raise InputError(f'{name}: "{mwh}" is not an amount of MWh, such as 0.001.')


def _run_named(side: str, folders_are_runs: bool) -> str | None:
    """The run that an argument names, or None if it is a file."""
    path = Path(side)
    if folders_are_runs:
        return "/".join(path.resolve().parts[-2:])
    if path.is_file() or is_run_folder(side):
        return None
    if path.suffix or len(path.parts) > 2:
        raise InputError(f"{side} is not a volumes file or a run's folder.")
    return side


def _read(path: Path, where: Where, day: date | None) -> pl.DataFrame:
    notes: list[str] = []
    file = path / "bm_unit_volumes.csv" if path.is_dir() else path
    volumes = read_volumes(file, where.reading.table, notes, day, owners=True)
    where.tell(notes)
    return volumes
