"""The files of a folder, each read as usable rows, whether it is one of our tables or an industry download."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from pathlib import Path

import polars as pl

from mhhs.errors import InputError
from mhhs.formats import elexon, schedules
from mhhs.formats.dip.files import Context, read_download
from mhhs.formats.elexon.loss_factors import LossFactors
from mhhs.formats.folder.doubts import OddParties, wrong_check_digit
from mhhs.formats.folder.layout import known_columns
from mhhs.formats.folder.listing import FolderEntry, ignored_files
from mhhs.formats.folder.read_ahead import large_chunks
from mhhs.formats.folder.readings_file import ReadingsFile
from mhhs.formats.folder.spans import spans_of_messages
from mhhs.formats.folder.stretches import Stretches
from mhhs.formats.folder.summary import BadRow, Summary
from mhhs.formats.folder.table_file import TableFile
from mhhs.formats.history import Step
from mhhs.formats.read_options import ReadOptions
from mhhs.formats.tables import Chunk, open_table
from mhhs.formats.tables.compressed import members
from mhhs.rules.parameters import Parameters

OnBytes = Callable[[int, int], None]
"""Is told the bytes read so far, and the bytes in all."""

DIP = "dip"
"""The kind of a file of DIP messages, which may belong to several tables."""

ENOUGH_BAD_ROWS = 1_000
"""Unless rows are being skipped, reading stops here, so that a wrong file is refused quickly."""


@dataclass(frozen=True)
class InputFile:
    entry: FolderEntry
    kind: str
    """A table's name, or `DIP`."""
    messages: Iterator[Step] | None = None
    download: elexon.Download | None = None


class Sources:
    def __init__(self, entries: list[FolderEntry], options: ReadOptions, progress: OnBytes | None = None) -> None:
        self.summary = Summary()
        self.parameters = Parameters()
        self.days: frozenset[date] = frozenset()
        """The days for which a D0265 is read."""
        self.tables_seen: set[str] = set()
        self.odd_parties = OddParties()
        self._options, self._progress = options, progress
        self._sources: list[InputFile] = []
        self._ignored: list[FolderEntry] = []
        for entry in entries:
            with self.summary.recording_refusal():
                self._classify(entry)
        self.summary.warn(*ignored_files(self._ignored))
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

    def read(self, *kinds: str, only_downloads: bool = False) -> Iterator[tuple[str, int, pl.DataFrame]]:
        """Each batch's table, file number and rows, in name order. Readings come as spans."""
        for number, source in enumerate(self._sources):
            if source.kind not in kinds or (only_downloads and not source.download):
                continue
            with self.summary.recording_refusal():
                batches = self._table(source) if source.messages is None else self._messages(source.messages)
                wrong = None
                for name, rows in batches:
                    if not wrong and (wrong := wrong_check_digit(rows)):
                        self.summary.warn(f"{source.entry.name}: {wrong}")
                    self.odd_parties.note(name, source.entry.name, rows)
                    yield name, number, rows
                    if self._has_enough_bad_rows():
                        return
            self._bytes_read += source.entry.size
            self._advance(0)

    def _classify(self, entry: FolderEntry) -> None:
        def bad_row(place: str, cause: str) -> None:
            self.summary.skip([BadRow(entry.name, place, None, cause)], rows=1)

        messages, downloads = None, []
        if entry.size and entry.path.suffix.lower() in schedules.WORKBOOKS and schedules.is_schedule(entry.path):
            try:
                downloads = schedules.open_schedule(entry.path, entry.name)
            except InputError as error:
                self.summary.unusable_schedules.append(str(error))
                self.summary.warn(f"{error} This schedule of charges was not used.")
                return
        elif entry.size and entry.table is None:
            messages = read_download(entry.path, Context(entry.name, self._options, self.summary.warn, bad_row))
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
            found = [InputFile(entry, kind, messages)]
        else:
            found = []
            self._ignored.append(entry)
        self._sources += found
        self.tables_seen.update(source.kind for source in found)

    def _table(self, source: InputFile) -> Iterator[tuple[str, pl.DataFrame]]:
        name, entry = source.kind, source.entry
        table = source.download or open_table(entry.path, self._options.table, partial(known_columns, name), entry.name)
        try:
            file = TableFile(table, name, self.summary)
            readings = ReadingsFile(file, self.parameters, self.summary)
            for chunk in _chunks_of(file):
                if isinstance(chunk, Stretches):
                    yield from ((name, spans) for spans in readings.spans(chunk))
                elif source.download:
                    yield name, source.download.in_periods(file.rows(chunk), self.parameters)
                else:
                    yield name, file.rows(chunk)
                self._advance(int(entry.size * chunk.share_read))
                if self._has_enough_bad_rows():
                    return
            yield from ((name, spans) for spans in readings.waiting_spans())
        finally:
            self.summary.warn(*table.warnings)

    def _has_enough_bad_rows(self) -> bool:
        return self.summary.skipped_rows >= ENOUGH_BAD_ROWS and not self._options.skip_bad_rows

    def _messages(self, steps: Iterator[Step]) -> Iterator[tuple[str, pl.DataFrame]]:
        messages = 0
        for step in steps:
            self.tables_seen.add(step.name)
            rows = step.frame
            if step.name == "readings":
                rows, messages = spans_of_messages(rows, messages), messages + rows.height
            yield step.name, rows

    def _advance(self, bytes_of_this_file: int) -> None:
        if self._progress:
            self._progress(self._bytes_read + bytes_of_this_file, self._bytes)


def _chunks_of(file: TableFile) -> Iterator[Chunk]:
    if file.name == "readings":
        yield from large_chunks(map(Stretches.of, file.chunks()), Stretches.together)
    else:
        yield from large_chunks(file.chunks(), Chunk.joined)
