"""Reads every file of a folder once, so that all that is wrong with it is known before anything is played."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from itertools import compress
from pathlib import Path

import polars as pl

from mhhs.errors import InputError
from mhhs.formats.folder.arrivals import Arrivals
from mhhs.formats.folder.doubts import periods_beyond_their_day
from mhhs.formats.folder.late_shapes import SHAPES, LateShapes
from mhhs.formats.folder.layout import TABLES
from mhhs.formats.folder.messages import packed
from mhhs.formats.folder.precedence import told
from mhhs.formats.folder.runs import Extent, any_overlap, days_left_out, early_runs, runs_to_make
from mhhs.formats.folder.sources import DIP, Progress, Sources
from mhhs.formats.folder.standing import SmallTables
from mhhs.formats.history import Step
from mhhs.formats.read_options import ReadOptions
from mhhs.rules.parameters import Parameters

_REQUIRED = ("registrations", "readings")
_STANDING = tuple(name for name in TABLES if name not in (*_REQUIRED, "calendar"))


class Folder:
    """A settlement folder that has been read. Its summary says whether it can be used."""

    def __init__(self, folder: Path, options: ReadOptions, work_dir: Path | None, progress: Progress | None) -> None:
        sources = Sources(folder, options, progress)
        self.summary = sources.summary
        self.messages = 0
        """About how many reading messages there are."""
        self._tables = SmallTables(sources.names)
        self._extents_of_files: defaultdict[int, Extent] = defaultdict(Extent)
        self._registration_files: set[int] = set()

        self._take(sources.read("parameters"))
        sources.parameters = sources.parameters.amended(self._tables.get("parameters"))
        self._take(sources.read("calendar", *{*_STANDING} - {"parameters", "line_loss_factors"}))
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
        self._shapes = LateShapes(self._tables.tagged(SHAPES), self.runs, self._tables.get("reference_days"))
        self.summary.warn(*self._doubts(sources))

    def standing(self, name: str) -> pl.DataFrame:
        """A standing table, with all that the folder's DIP messages add to it."""
        return self._tables.get(name)

    def steps(self) -> Iterator[Step]:
        """The history, from its start on each call."""
        for name in _STANDING:
            if (rows := self._shapes.in_time if name == SHAPES else self._tables.get(name)).height:
                yield Step(name, rows)
        yield from self._shapes.among(self._arrivals.steps(self.runs))

    def _doubts(self, sources: Sources) -> Iterator[str]:
        for name in _STANDING:
            yield from periods_beyond_their_day(name, self._tables.tagged(name), sources.parameters)
            yield from self._tables.warnings(name)
        yield from self._shapes.warnings()
        may_clash = (len(self._registration_files) > 1, any_overlap(self._extents_of_files.values()))
        for name in compress(_REQUIRED, may_clash):
            yield from told(name, [*self._arrivals.clashes(name)], sources.names)
        yield from sources.odd_parties.warnings(self._tables.get("participants"))

    def _take(self, batches: Iterator[tuple[str, int, pl.DataFrame]]) -> None:
        for name, file, rows in batches:
            self.summary.rows[name] += int(rows["wh"].list.len().sum()) if name == "readings" else rows.height
            if name == "readings":
                self._extents_of_files[file].widen(rows)
                spans = packed(rows, file)
                self.messages += spans.select((pl.col("mpan").hash() ^ pl.col("sent_at").hash()).n_unique()).item()
                self._arrivals.add_readings(spans)
            elif name == "registrations":
                self._registration_files.add(file)
                self._arrivals.add_registrations(rows.with_columns(file=pl.lit(file, pl.UInt32)))
            else:
                self._tables.add(name, file, rows)

    def _choose_runs(self, options: ReadOptions) -> None:
        if options.days and self.runs.height:
            self.summary.warn("The folder has a calendar. Its runs are made, and then an SF run for each --day.")
        extent, is_asked = Extent.of_all(self._extents_of_files.values()), bool(options.days or self.runs.height)
        try:
            self.runs = runs_to_make(self.runs, options.days, extent)
        except InputError as error:
            self.summary.refusals.append(str(error))
        is_in_doubt = self.summary.refusals or (self.summary.skipped_rows and not options.skip_bad_rows)
        if not (options.partial or is_in_doubt):
            self.summary.warn(*(early_runs(self.runs) if is_asked else days_left_out(extent, self.runs)))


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
    sources = Sources(Path(folder), options, None)
    tables = SmallTables(sources.names)
    sources.days = frozenset(options.days)
    for kinds in (["parameters"], {*names} - {"parameters"}):
        for name, file, rows in sources.read(*kinds):
            tables.add(name, file, rows)
        sources.parameters = Parameters().amended(tables.get("parameters"))
    sources.summary.warn(*(warning for name in names for warning in tables.warnings(name)))
    sources.summary.raise_if_unusable(options.skip_bad_rows)
    if notes is not None:
        notes += sources.summary.notes()
    return {name: tables.get(name) for name in names}
