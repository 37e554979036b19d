"""The files of a folder, each read as usable rows, whether it is one of our tables or an industry download."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from datetime import date
from itertools import compress, groupby, starmap
from pathlib import Path

import polars as pl

from mhhs.errors import InputError
from mhhs.formats import elexon, schedules
from mhhs.formats.dip.files import holds_messages
from mhhs.formats.elexon.loss_factors import LossFactors
from mhhs.formats.folder.dip_files import DipFiles
from mhhs.formats.folder.doubts import OddParties, WrongCheckDigits
from mhhs.formats.folder.file_rows import FileToRead, if_sound
from mhhs.formats.folder.listing import FolderEntry, ignored_files
from mhhs.formats.folder.partitions import ignored_partitions
from mhhs.formats.folder.read_ahead import FilesAhead
from mhhs.formats.folder.summary import Summary
from mhhs.formats.read_options import ReadOptions
from mhhs.formats.tables.compressed import members
from mhhs.processes import Team, results_of
from mhhs.rules.parameters import Parameters

OnBytes = Callable[[int, int], None]
"""Is told the bytes read so far, and the bytes in all."""

DIP = "dip"
"""The kind of a file of DIP messages, which may belong to several tables."""

MANY_SMALL_FILES = 60
"""Reading a small table holds Python's lock, so this many are worth the time that helpers take to start."""

_SMALL_FILE_BYTES = 4 << 20


@dataclass(frozen=True)
class InputFile:
    entry: FolderEntry
    kind: str
    """A table's name, or `DIP`."""
    download: elexon.Download | None = None


class Sources:
    def __init__(
        self,
        entries: list[FolderEntry],
        options: ReadOptions,
        progress: OnBytes | None = None,
        team: Team | None = None,
    ) -> None:
        self._team = team if sum(map(_is_small, entries)) >= MANY_SMALL_FILES else None
        if self._team:
            self._team.start(if_sound)
        self.summary = Summary()
        self.parameters = Parameters()
        self.days: frozenset[date] = frozenset()
        """The days for which a D0265 is read."""
        self.tables_seen: set[str] = set()
        self.odd_parties = OddParties()
        self._options, self._progress = options, progress
        self._begun: FilesAhead | None = None
        self._sources: list[InputFile] = []
        self._ignored: list[FolderEntry] = []
        for entry in entries:
            with self.summary.recording_refusal():
                self._classify(entry)
        tables = ((it.kind, it.entry.name) for it in self._sources if it.kind != DIP and not it.download)
        self.summary.warn(*ignored_files(self._ignored), *ignored_partitions(tables))
        self.names = [source.entry.name for source in self._sources]
        """Of the files, by their numbers, which follow name order. Each member of a zip file counts as one."""
        self._bytes_read, self._bytes = 0, sum(source.entry.size for source in self._sources)

    @property
    def used(self) -> set[Path]:
        return {source.entry.path for source in self._sources}

    @property
    def downloaded_factors(self) -> Counter[date]:
        """How many loss factors the D0265 files have for each day."""
        files = (source.download for source in self._sources)
        return sum((file.rows_by_day for file in files if isinstance(file, LossFactors)), Counter())

    @contextmanager
    def readings_begun(self) -> Iterator[None]:
        """Readings in Parquet are decoded from now on, while other tables are read."""
        readings = (it for it in enumerate(self._sources) if it[1].kind == "readings" and not self._is_helped(it[1]))
        with closing(FilesAhead((it[0], self._file(*it).decoded()) for it in readings)) as self._begun:
            yield

    def read(self, *kinds: str, only_downloads: bool = False) -> Iterator[tuple[str, pl.DataFrame]]:
        """Each batch's table and rows, in name order. A row has its `file` number. Readings come as packed spans."""
        chosen = [
            it for it in enumerate(self._sources) if it[1].kind in kinds and (it[1].download or not only_downloads)
        ]
        dip, check_digits = DipFiles(self.summary, self._options.require_reasons), WrongCheckDigits()
        for is_dip, files in groupby(chosen, key=lambda it: it[1].kind == DIP):
            for name, rows in self._messages(dip, [*files]) if is_dip else self._tables([*files]):
                check_digits.note(rows)
                self.odd_parties.note(name, rows)
                yield name, rows
        self.summary.warn(*dip.warnings(), *check_digits.warnings(self.names))

    def _tables(self, sources: list[tuple[int, InputFile]]) -> Iterator[tuple[str, pl.DataFrame]]:
        files, are_helped = [*starmap(self._file, sources)], [self._is_helped(it) for _, it in sources]
        with closing(results_of(if_sound, compress(files, are_helped), self._team or 0)) as helped:
            for file, (_, source), is_helped in zip(files, sources, are_helped, strict=True):
                sound = next(helped) if is_helped else None
                with self.summary.recording_refusal():
                    for rows in sound.told(self.summary) if sound else self._rows(file, source.download):
                        yield file.table, rows
                        if self._has_enough_bad_rows():
                            return
                self._bytes_read += file.entry.size
                self._advance(0)

    def _messages(self, dip: DipFiles, files: list[tuple[int, InputFile]]) -> Iterator[tuple[str, pl.DataFrame]]:
        size, done = sum(source.entry.size for _, source in files), 0
        with self.summary.recording_refusal():
            for batch in dip.read([(number, source.entry) for number, source in files]):
                self.tables_seen.update(batch.tables)
                yield from batch.tables.items()
                self._advance(done := min(done + batch.size, size))
                if self._has_enough_bad_rows():
                    break
        self._bytes_read += size
        self._advance(0)

    def _classify(self, entry: FolderEntry) -> None:
        messages, downloads = False, []
        if entry.size and entry.path.suffix.lower() in schedules.WORKBOOKS and schedules.is_schedule(entry.path):
            try:
                downloads = schedules.open_schedule(entry.path, entry.name)
            except InputError as error:
                self.summary.unusable_schedules.append(str(error))
                self.summary.warn(f"{error} This schedule of charges was not used.")
                return
        elif entry.size and entry.table is None:
            messages = holds_messages(entry.path)
        if entry.size and not (messages or downloads) and entry.table in (None, *elexon.TABLES):
            downloads = elexon.open_downloads(entry.path, entry.name, self._options, lambda: self.days)
        if downloads:
            size, used = entry.size // len(downloads), [download.name for download in downloads]
            found = [InputFile(replace(entry, name=it.name, size=size), it.holds, download=it) for it in downloads]
            zipped = [] if entry.name in used else [f"{entry.name}/{member}" for member in members(entry.path)]
            self._ignored += [
                FolderEntry(entry.path, name, excuse="it is in a zip file, and is no D0265.")
                for name in zipped
                if name not in used and not name.endswith("/")
            ]
        elif kind := DIP if messages else entry.table:
            found = [InputFile(entry, kind)]
        else:
            found = []
            self._ignored.append(entry)
        self._sources += found
        self.tables_seen.update(source.kind for source in found)

    def _rows(self, file: FileToRead, download: elexon.Download | None) -> Iterator[pl.DataFrame]:
        begun = self._begun.of(file.number) if self._begun and file.table == "readings" else None
        return file.rows(self.summary, download, lambda share: self._advance(int(file.entry.size * share)), begun)

    def _file(self, number: int, source: InputFile) -> FileToRead:
        return FileToRead(source.entry, source.kind, number, self._options, self.parameters)

    def _is_helped(self, source: InputFile) -> bool:
        return bool(self._team) and _is_small(source.entry) and not source.download

    def _has_enough_bad_rows(self) -> bool:
        return self.summary.has_enough_bad_rows(self._options.skip_bad_rows)

    def _advance(self, bytes_of_this_file: int) -> None:
        if self._progress:
            self._progress(self._bytes_read + bytes_of_this_file, self._bytes)


def _is_small(entry: FolderEntry) -> bool:
    return entry.table is not None and 0 < entry.size <= _SMALL_FILE_BYTES
