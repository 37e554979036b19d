"""The files of a folder, each read as usable rows, whether it is one of our tables or an industry download."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Literal

import polars as pl

from mhhs.errors import InputError
from mhhs.formats.downloads import Context, DownloadReader
from mhhs.formats.folder.doubts import wrong_check_digit
from mhhs.formats.folder.listing import Entry, list_folder, why_ignored
from mhhs.formats.folder.read_ahead import large_chunks
from mhhs.formats.folder.spans import spans_of_messages, spans_of_rows
from mhhs.formats.folder.summary import BadRow, Summary
from mhhs.formats.folder.table_file import TableFile
from mhhs.formats.history import Step
from mhhs.formats.read_options import ReadOptions
from mhhs.formats.tables.values import INSTANT
from mhhs.formats.validation import normalised
from mhhs.rules.parameters import Parameters

Progress = Callable[[int, int], None]
"""Is told the bytes read so far, and the bytes in all."""

Publisher = Literal["dip", "elexon"]
_DOWNLOAD_READERS: dict[Publisher, DownloadReader] = {}

ENOUGH_BAD_ROWS = 1_000
"""Unless rows are being skipped, reading stops here, so that a wrong file is refused quickly."""


@dataclass(frozen=True)
class Source:
    number: int
    """Its place in name order."""
    entry: Entry
    kind: str
    """A table's name, or a download's publisher."""
    steps: Iterator[Step] | None = None


class Sources:
    def __init__(
        self, folder: Path, options: ReadOptions, progress: Progress | None, wants: Callable[[str], bool]
    ) -> None:
        self.summary = Summary()
        self.parameters = Parameters()
        self.days: frozenset[date] = frozenset()
        self.tables_seen: set[str] = set()
        self._options, self._progress, self._wants = options, progress, wants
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
                batches = self._table(source) if source.steps is None else self._download(source, source.steps)
                is_doubted = False
                for name, rows in batches:
                    is_doubted = is_doubted or self._doubt_check_digits(source, rows)
                    yield name, source.number, rows
                    if self.summary.skipped_rows >= ENOUGH_BAD_ROWS and not self._options.skip_bad_rows:
                        return
            self._bytes_read += source.entry.size
            self._advance(0)

    def _classify(self, number: int, entry: Entry) -> None:
        def bad_row(place: str, cause: str) -> None:
            self.summary.skip([BadRow(entry.name, place, None, cause)], rows=1)

        context = Context(self._options, self.summary.warn, lambda: self.days, bad_row, self._wants)
        for publisher, reader in _DOWNLOAD_READERS.items() if entry.size else ():
            if (steps := reader(entry.path, context)) is not None:
                self._sources.append(Source(number, entry, publisher, steps))
                return
        if entry.table:
            self._sources.append(Source(number, entry, entry.table))
            self.tables_seen.add(entry.table)
        elif warning := why_ignored(entry):
            self.summary.warn(warning)

    def _table(self, source: Source) -> Iterator[tuple[str, pl.DataFrame]]:
        file = TableFile(source.entry, source.kind, self._options.table, self.summary)
        try:
            for chunk in large_chunks(file.chunks()):
                is_readings = source.kind == "readings"
                rows = spans_of_rows(file, chunk, self.parameters, self.summary) if is_readings else file.rows(chunk)
                yield source.kind, rows
                self._advance(int(source.entry.size * chunk.share_read))
        finally:
            for warning in file.table.warnings:
                self.summary.warn(warning)

    def _download(self, source: Source, steps: Iterator[Step]) -> Iterator[tuple[str, pl.DataFrame]]:
        messages = 0
        for step in steps:
            self.tables_seen.add(step.name)
            rows, problems = normalised(step.name, step.frame)
            self.summary.skip(
                (BadRow(source.entry.name, step.name, column, cause) for _, column, cause in problems.iter_rows()),
                rows=problems["row"].n_unique(),
            )
            if "received_at" not in rows.columns:
                rows = rows.with_columns(received_at=pl.lit(step.received_at, INSTANT))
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
