"""The files of a folder, each read as usable rows, whether it is one of our tables or an industry download."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from functools import partial
from pathlib import Path

import polars as pl

from mhhs.errors import InputError
from mhhs.formats import elexon
from mhhs.formats.dip.files import read_download
from mhhs.formats.downloads import Context
from mhhs.formats.folder.doubts import wrong_check_digit
from mhhs.formats.folder.layout import known_columns
from mhhs.formats.folder.listing import Entry, list_folder, why_ignored
from mhhs.formats.folder.read_ahead import large_chunks
from mhhs.formats.folder.readings_file import ReadingsFile
from mhhs.formats.folder.spans import spans_of_messages
from mhhs.formats.folder.summary import BadRow, Summary
from mhhs.formats.folder.table_file import TableFile
from mhhs.formats.history import Step
from mhhs.formats.read_options import ReadOptions
from mhhs.formats.tables import Table, open_table
from mhhs.rules.parameters import Parameters

Progress = Callable[[int, int], None]
"""Is told the bytes read so far, and the bytes in all."""

DIP = "dip"
"""The kind of a file of DIP messages, which may belong to several tables."""

ENOUGH_BAD_ROWS = 1_000
"""Unless rows are being skipped, reading stops here, so that a wrong file is refused quickly."""


@dataclass(frozen=True)
class Source:
    number: int
    """Its place in name order."""
    entry: Entry
    kind: str
    """A table's name, or `DIP`."""
    messages: Iterator[Step] | None = None
    downloads: Sequence[elexon.Download] = ()


class Sources:
    def __init__(self, folder: Path, options: ReadOptions, progress: Progress | None) -> None:
        self.summary = Summary()
        self.parameters = Parameters()
        self.days: frozenset[date] = frozenset()
        """The days for which a D0265 is read."""
        self.tables_seen: set[str] = set()
        self._options, self._progress = options, progress
        self._sources: list[Source] = []
        for number, entry in enumerate(list_folder(folder)):
            with self._recording_refusal():
                self._classify(number, entry)
        self._bytes_read = 0

    def read(self, *kinds: str) -> Iterator[tuple[str, int, pl.DataFrame]]:
        """Each batch's table, file number and rows, in name order. Readings come as spans."""
        for source in self._sources:
            if source.kind not in kinds:
                continue
            with self._recording_refusal():
                batches = self._tables(source) if source.messages is None else self._messages(source, source.messages)
                is_doubted = False
                for name, rows in batches:
                    is_doubted = is_doubted or self._doubt_check_digits(source, rows)
                    yield name, source.number, rows
                    if self._has_enough_bad_rows():
                        return
            self._bytes_read += source.entry.size
            self._advance(0)

    def _classify(self, number: int, entry: Entry) -> None:
        def bad_row(place: str, cause: str) -> None:
            self.summary.skip([BadRow(entry.name, place, None, cause)], rows=1)

        messages, downloads = None, []
        if entry.size and entry.table is None:
            messages = read_download(entry.path, Context(entry.name, self._options, self.summary.warn, bad_row))
        if entry.size and messages is None and entry.table in (None, *elexon.TABLES):
            downloads = elexon.open_downloads(entry.path, entry.name, self._options, lambda: self.days)
        if kind := DIP if messages else downloads[0].holds if downloads else entry.table:
            self._sources.append(Source(number, entry, kind, messages, downloads))
            self.tables_seen.add(kind)
        elif warning := why_ignored(entry):
            self.summary.warn(warning)

    def _tables(self, source: Source) -> Iterator[tuple[str, pl.DataFrame]]:
        name, entry = source.kind, source.entry
        tables: list[Table] = [*source.downloads] or [
            open_table(entry.path, self._options.table, partial(known_columns, name), entry.name)
        ]
        for table in tables:
            try:
                yield from ((name, rows) for rows in self._rows(TableFile(table, name, self.summary), entry))
            finally:
                for warning in table.warnings:
                    self.summary.warn(warning)

    def _rows(self, file: TableFile, entry: Entry) -> Iterator[pl.DataFrame]:
        readings = ReadingsFile(file, self.parameters, self.summary)
        for chunk in large_chunks(file.chunks()):
            if file.name == "readings":
                yield from readings.spans(chunk)
            elif isinstance(file.table, elexon.Download):
                yield file.table.in_periods(file.rows(chunk), self.parameters)
            else:
                yield file.rows(chunk)
            self._advance(int(entry.size * chunk.share_read))
            if self._has_enough_bad_rows():
                return
        yield from readings.waiting_spans()

    def _has_enough_bad_rows(self) -> bool:
        return self.summary.skipped_rows >= ENOUGH_BAD_ROWS and not self._options.skip_bad_rows

    def _messages(self, source: Source, steps: Iterator[Step]) -> Iterator[tuple[str, pl.DataFrame]]:
        messages = 0
        for step in steps:
            self.tables_seen.add(step.name)
            rows = step.frame
            if step.name == "readings":
                rows, messages = spans_of_messages(rows, messages), messages + rows.height
            yield step.name, rows

    def _doubt_check_digits(self, source: Source, rows: pl.DataFrame) -> bool:
        mpan = wrong_check_digit(rows["mpan"]) if "mpan" in rows.columns else None
        if mpan:
            self.summary.warn(
                f"{source.entry.name}: MPANs with a wrong check digit, such as {mpan}, were used as written."
            )
        return mpan is not None

    def _advance(self, bytes_of_this_file: int) -> None:
        if self._progress:
            self._progress(self._bytes_read + bytes_of_this_file, sum(source.entry.size for source in self._sources))

    @contextmanager
    def _recording_refusal(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.summary.refusals.append(str(error))
