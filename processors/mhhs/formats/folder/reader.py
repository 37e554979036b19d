"""Reads every file of a folder once, so that all that is wrong with it is known before anything is played."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import accumulate, compress, groupby
from pathlib import Path

import polars as pl

from mhhs.formats.folder.arrivals import Arrivals
from mhhs.formats.folder.doubts import periods_beyond_their_day
from mhhs.formats.folder.late_shapes import SHAPES, LateShapes
from mhhs.formats.folder.layout import TABLES
from mhhs.formats.folder.listing import FolderEntry, list_folder
from mhhs.formats.folder.precedence import told
from mhhs.formats.folder.runs import Extent, any_overlap, days_left_out, early_runs, runs_to_make
from mhhs.formats.folder.sources import DIP, OnBytes, Sources
from mhhs.formats.folder.spool import small_ones_joined
from mhhs.formats.folder.standing import SmallTables
from mhhs.formats.history import Step, as_sent
from mhhs.formats.read_options import ReadOptions
from mhhs.processes import Team
from mhhs.rules.parameters import Parameters
from mhhs.threads import Ahead

FACTORS_AT_ONCE = 2_500_000

_STEPS_AHEAD = 2
_FACTORS = "line_loss_factors"
_REQUIRED = ("registrations", "readings")
_STANDING = tuple(name for name in TABLES if name not in (*_REQUIRED, "calendar"))


@dataclass(frozen=True)
class Continuation:
    """For reading some files as a delivery to a store, which has a history already."""

    entries: list[FolderEntry]
    parameters: Parameters
    due: Callable[[pl.DataFrame], pl.DataFrame]
    """Is given the delivery's calendar entries, and returns all those that are to fire within it."""


class Folder:
    """A settlement folder that has been read. Its summary says whether it can be used."""

    def __init__(
        self,
        folder: Path,
        options: ReadOptions,
        work_dir: Path | None = None,
        progress: OnBytes | None = None,
        continuing: Continuation | None = None,
        team: Team | None = None,
    ) -> None:
        entries = continuing.entries if continuing else list_folder(folder)
        self.sources = sources = Sources(entries, options, progress, team)
        self.summary, self._options, self._is_delivery = sources.summary, options, continuing is not None
        sources.parameters = continuing.parameters if continuing else sources.parameters
        self.messages = 0
        """About how many reading messages there are."""
        self._tables = SmallTables(sources.names)
        self._extents_of_files: defaultdict[int, Extent] = defaultdict(Extent)
        self._registration_files: set[int] = set()

        with sources.readings_begun():
            self._take(sources.read("parameters"))
            sources.parameters = sources.parameters.amended(self._tables.get("parameters"))
            self._take(sources.read("calendar", *{*_STANDING} - {"parameters", _FACTORS}))
            self.runs = (continuing.due if continuing else pl.DataFrame)(self._tables.get("calendar"))
            """The calendar entries, in the order of firing."""
            self._arrivals = Arrivals(self.runs["run_at"], work_dir)
            self._take(sources.read("registrations", DIP))
            self._arrivals.end_registrations()
            self._take(("readings", spans) for spans in small_ones_joined(rows for _, rows in sources.read("readings")))
        self.extent = Extent.of_all(self._extents_of_files.values())
        if continuing:
            self.runs = runs_to_make(self.runs, options.days, Extent())
        else:
            self._choose_runs(options)
            sources.days = frozenset(filter(None, [*self.runs["settlement_day"], options.asked_about]))
        self._take(sources.read(_FACTORS))

        for name in () if continuing or (options.partial and sources.tables_seen) else _REQUIRED:
            if name not in sources.tables_seen:
                self.summary.refusals.append(f"{folder} has no {name}. Add {name}.csv, {name}-*.csv or {name}/*.csv.")
        self._shapes = LateShapes(self._tables.tagged(SHAPES), self.runs, self._tables.get("reference_days"))
        self.summary.warn(*self._doubts(sources))

    def standing(self, name: str) -> pl.DataFrame:
        """A standing table, with all that the folder's DIP messages add to it."""
        return self._tables.get(name)

    def steps(self, prepared: Callable[[Step], Step] = as_sent) -> Iterator[Step]:
        """The history, from its start on each call. Steps after the standing data are made and `prepared` ahead."""
        with closing(Ahead(map(prepared, self._arrivals.steps(self.runs)), _STEPS_AHEAD)) as arrivals:
            yield from self._standing_steps()
            yield from self._shapes.among(arrivals)

    def _standing_steps(self) -> Iterator[Step]:
        for name in _STANDING:
            if name == _FACTORS and self._is_delivery and self.sources.downloaded_factors:
                yield from self._all_loss_factors()
            elif (rows := self._shapes.in_time if name == SHAPES else self._tables.get(name)).height:
                yield Step(name, rows)

    def _all_loss_factors(self) -> Iterator[Step]:
        """A year's D0265 is too large to hold, so it is read again for some days at a time."""
        tabled, counts = self._tables.tagged(_FACTORS), self.sources.downloaded_factors
        days = sorted({*counts, *tabled["settlement_day"]})
        before = accumulate(counts[day] for day in days)
        for _, group in groupby(zip(days, before, strict=True), key=lambda pair: pair[1] // FACTORS_AT_ONCE):
            self.sources.days, some = frozenset(day for day, _ in group), SmallTables(self.sources.names)
            some.add(_FACTORS, tabled.filter(pl.col("settlement_day").is_in(self.sources.days)))
            for _, rows in self.sources.read(_FACTORS, only_downloads=True):
                some.add(_FACTORS, rows)
                self.summary.rows[_FACTORS] += rows.height
            for warning in some.warnings(_FACTORS):
                self.summary.warn(warning)
            self.summary.raise_if_unusable(self._options.skip_bad_rows)
            yield Step(_FACTORS, some.get(_FACTORS))

    def _doubts(self, sources: Sources) -> Iterator[str]:
        for name in _STANDING:
            yield from periods_beyond_their_day(name, self._tables.tagged(name), sources.parameters)
            yield from self._tables.warnings(name)
        yield from self._shapes.warnings()
        may_clash = (len(self._registration_files) > 1, any_overlap(self._extents_of_files.values()))
        for name in compress(_REQUIRED, may_clash):
            yield from told(name, [*self._arrivals.clashes(name)], sources.names)
        yield from sources.odd_parties.warnings(self._tables.get("participants"), sources.names)

    def _take(self, batches: Iterator[tuple[str, pl.DataFrame]]) -> None:
        for name, rows in batches:
            self.summary.rows[name] += int(rows["periods"].sum()) if name == "readings" else rows.height
            if name == "readings":
                for file, extent in Extent.by_file(rows):
                    self._extents_of_files[file] = Extent.of_all([self._extents_of_files[file], extent])
                self.messages += rows.select((pl.col("mpan").hash() ^ pl.col("sent_at").hash()).n_unique()).item()
                self._arrivals.add_readings(rows)
            elif name == "registrations":
                self._registration_files.update(rows["file"].unique())
                self._arrivals.add_registrations(rows)
            else:
                self._tables.add(name, rows)

    def _choose_runs(self, options: ReadOptions) -> None:
        if options.days and self.runs.height:
            self.summary.warn("The folder has a calendar. Its runs are made, and then an SF run for each --day.")
        extent, is_asked = self.extent, bool(options.days or self.runs.height)
        with self.summary.recording_refusal():
            self.runs = runs_to_make(self.runs, options.days, extent)
        is_in_doubt = self.summary.refusals or (self.summary.skipped_rows and not options.skip_bad_rows)
        if not (options.partial or is_in_doubt):
            left_out = () if options.asked_about else days_left_out(extent, self.runs)
            self.summary.warn(*(early_runs(self.runs) if is_asked else left_out))


def read_folder(
    folder: Path,
    options: ReadOptions | None = None,
    work_dir: Path | None = None,
    progress: OnBytes | None = None,
    team: Team | None = None,
) -> Folder:
    """Raises InputError if the folder cannot be used. What does not fit in memory waits in `work_dir`."""
    options = options or ReadOptions()
    read = Folder(Path(folder), options, work_dir, progress, team=team)
    read.summary.raise_if_unusable(options.skip_bad_rows)
    return read


def read_standing(
    folder: Path, names: Collection[str], options: ReadOptions | None = None, notes: list[str] | None = None
) -> dict[str, pl.DataFrame]:
    """Only the named standing tables, each empty if the folder lacks it. Warnings are added to `notes`."""
    options = options or ReadOptions()
    sources = Sources(list_folder(Path(folder)), options)
    tables = SmallTables(sources.names)
    sources.days = frozenset(options.days)
    for kinds in (["parameters"], {*names} - {"parameters"}):
        for name, rows in sources.read(*kinds):
            tables.add(name, rows)
        sources.parameters = Parameters().amended(tables.get("parameters"))
    sources.summary.warn(*(warning for name in names for warning in tables.warnings(name)))
    sources.summary.raise_if_unusable(options.skip_bad_rows)
    if notes is not None:
        notes += sources.summary.notes()
    return {name: tables.get(name) for name in names}
