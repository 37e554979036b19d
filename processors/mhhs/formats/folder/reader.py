"""Reads every file of a folder once, so that all that is wrong with it is known before anything is played."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from pathlib import Path

import polars as pl

from mhhs.errors import InputError
from mhhs.formats.catalogue import frame_schema
from mhhs.formats.folder.arrivals import Arrivals
from mhhs.formats.folder.doubts import periods_beyond_their_day
from mhhs.formats.folder.layout import TABLES
from mhhs.formats.folder.messages import packed
from mhhs.formats.folder.runs import Extent, runs_to_make
from mhhs.formats.folder.sources import DIP, Progress, Sources
from mhhs.formats.folder.standing import in_schema, notices
from mhhs.formats.history import Step
from mhhs.formats.read_options import ReadOptions
from mhhs.rules.parameters import Parameters

_REQUIRED = ("registrations", "readings")
_UNTIMED = tuple(name for name in TABLES if name not in (*_REQUIRED, "calendar"))


class _Tables:
    """Small tables, kept in the order of their files' names whatever the order in which those were read."""

    def __init__(self) -> None:
        self._parts: defaultdict[str, list[tuple[int, pl.DataFrame]]] = defaultdict(list)

    def add(self, name: str, file: int, rows: pl.DataFrame) -> None:
        self._parts[name].append((file, rows if name == "disconnections" else in_schema(name, rows)))

    def get(self, name: str) -> pl.DataFrame:
        parts = [rows for _, rows in sorted(self._parts[name], key=lambda part: part[0]) if rows.height]
        if name == "disconnections":
            return notices(pl.concat(parts)) if parts else frame_schema(name).to_frame()
        return pl.concat(parts) if parts else in_schema(name, pl.DataFrame()).clear()


class Folder:
    """A settlement folder that has been read. Its summary says whether it can be used."""

    def __init__(self, folder: Path, options: ReadOptions, work_dir: Path | None, progress: Progress | None) -> None:
        sources = Sources(folder, options, progress)
        self.summary = sources.summary
        self.messages = 0
        """About how many reading messages there are."""
        self._tables, self._extent = _Tables(), Extent()

        self._take(sources.read("parameters"))
        sources.parameters = sources.parameters.amended(self._tables.get("parameters"))
        self._take(sources.read("calendar", *{*_UNTIMED} - {"parameters", "line_loss_factors"}))
        self.runs = self._tables.get("calendar")
        """The calendar entries, in the order of firing."""
        self._arrivals = Arrivals(self.runs["run_at"], work_dir)
        self._take(sources.read("registrations", DIP))
        self._arrivals.end_registrations()
        self._take(sources.read("readings"))
        self._choose_runs(options)
        sources.days = frozenset(filter(None, [*self.runs["settlement_day"], options.asked_about]))
        self._take(sources.read("line_loss_factors"))

        for name in () if options.partial and sources.tables_seen else _REQUIRED:
            if name not in sources.tables_seen:
                self.summary.refusals.append(f"{folder} has no {name}. Add {name}.csv, {name}-*.csv or {name}/*.csv.")
        for name in _UNTIMED:
            for warning in periods_beyond_their_day(name, self._tables.get(name), sources.parameters):
                self.summary.warn(warning)

    def standing(self, name: str) -> pl.DataFrame:
        """A table that has no time of receipt, with what the folder's DIP messages add to it."""
        return self._tables.get(name)

    def steps(self) -> Iterator[Step]:
        """The history, from its start on each call."""
        for name in _UNTIMED:
            if (rows := self._tables.get(name)).height:
                yield Step(name, rows)
        yield from self._arrivals.steps(self.runs)

    def _take(self, batches: Iterator[tuple[str, int, pl.DataFrame]]) -> None:
        for name, file, rows in batches:
            self.summary.rows[name] += int(rows["wh"].list.len().sum()) if name == "readings" else rows.height
            if name == "readings":
                self._extent.widen(rows)
                spans = packed(rows, file)
                self.messages += spans.select((pl.col("mpan").hash() ^ pl.col("sent_at").hash()).n_unique()).item()
                self._arrivals.add_readings(spans)
            elif name == "registrations":
                self._arrivals.add_registrations(rows)
            else:
                self._tables.add(name, file, rows)

    def _choose_runs(self, options: ReadOptions) -> None:
        if options.days and self.runs.height:
            self.summary.warn("The folder has a calendar. Its runs are made, and then an SF run for each --day.")
        try:
            self.runs = runs_to_make(self.runs, options.days, self._extent)
        except InputError as error:
            self.summary.refusals.append(str(error))
        if self.runs.is_empty() and not (options.partial or self.summary.refusals or self.summary.skipped_rows):
            self.summary.warn("There is no run to make: the readings cover no whole settlement day. Give --day.")


def read_folder(
    folder: Path, options: ReadOptions | None = None, work_dir: Path | None = None, progress: Progress | None = None
) -> Folder:
    """Raises InputError if the folder cannot be used. What does not fit in memory waits in `work_dir`."""
    options = options or ReadOptions()
    read = Folder(Path(folder), options, work_dir, progress)
    read.summary.raise_if_unusable(options.skip_bad_rows)
    return read


def read_standing(
    folder: Path, names: Collection[str], options: ReadOptions | None = None, notes: list[str] | None = None
) -> dict[str, pl.DataFrame]:
    """Only the named standing tables, each empty if the folder lacks it. Warnings are added to `notes`."""
    options = options or ReadOptions()
    sources, tables = Sources(Path(folder), options, None), _Tables()
    sources.days = frozenset(options.days)
    for kinds in (["parameters"], {*names} - {"parameters"}):
        for name, file, rows in sources.read(*kinds):
            tables.add(name, file, rows)
        sources.parameters = Parameters().amended(tables.get("parameters"))
    sources.summary.raise_if_unusable(options.skip_bad_rows)
    if notes is not None:
        notes += sources.summary.notes()
    return {name: tables.get(name) for name in names}
