"""The usable rows of one table's file, read here or by a helper process."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import takewhile

import polars as pl

from mhhs.formats.elexon.download import Download
from mhhs.formats.folder.layout import known_columns
from mhhs.formats.folder.listing import FolderEntry
from mhhs.formats.folder.packing import packed
from mhhs.formats.folder.read_ahead import large_chunks
from mhhs.formats.folder.readings_file import ReadingsFile
from mhhs.formats.folder.stretches import Stretches
from mhhs.formats.folder.summary import Summary
from mhhs.formats.folder.table_file import TableFile
from mhhs.formats.read_options import ReadOptions
from mhhs.formats.tables import Chunk, open_table
from mhhs.rules.parameters import Parameters


@dataclass(frozen=True)
class FileToRead:
    entry: FolderEntry
    table: str
    number: int
    options: ReadOptions
    parameters: Parameters

    def rows(
        self, summary: Summary, download: Download | None = None, progress: Callable[[float], None] = lambda share: None
    ) -> Iterator[pl.DataFrame]:
        """Each row has its `file` number. Readings come as packed spans."""
        for rows in self._rows(summary, download, progress):
            numbered = rows.with_columns(file=pl.lit(self.number, pl.UInt32))
            yield packed(numbered) if self.table == "readings" else numbered

    def _rows(
        self, summary: Summary, download: Download | None, progress: Callable[[float], None]
    ) -> Iterator[pl.DataFrame]:
        is_header = partial(known_columns, self.table)
        table = download or open_table(self.entry.path, self.options.table, is_header, self.entry.name)
        try:
            file = TableFile(table, self.table, summary)
            readings = ReadingsFile(file, self.parameters, summary)
            for chunk in _chunks_of(file):
                if isinstance(chunk, Stretches):
                    yield from readings.spans(chunk)
                elif download:
                    yield download.in_periods(file.rows(chunk), self.parameters)
                else:
                    yield file.rows(chunk)
                progress(chunk.share_read)
                if summary.has_enough_bad_rows(self.options.skip_bad_rows):
                    return
            yield from readings.waiting_spans()
        finally:
            summary.warn(*table.warnings)


@dataclass(frozen=True)
class SoundFile:
    """One with no bad row, and what there is to say of it."""

    rows: list[pl.DataFrame]
    blank_kwh: int
    rounded_kwh: int
    warnings: list[str]

    def told(self, summary: Summary) -> list[pl.DataFrame]:
        summary.blank_kwh += self.blank_kwh
        summary.rounded_kwh += self.rounded_kwh
        summary.warn(*self.warnings)
        return self.rows


def if_sound(file: FileToRead) -> SoundFile | None:
    """A faulty file is left to be read in its turn, since what is told of it depends on the faults before it."""
    summary = Summary()
    with summary.recording_refusal():
        rows = list(takewhile(lambda _: not summary.skipped_rows, file.rows(summary)))
        if not summary.skipped_rows:
            return SoundFile(rows, summary.blank_kwh, summary.rounded_kwh, summary.warnings)
    return None


def _chunks_of(file: TableFile) -> Iterator[Chunk]:
    if file.name == "readings":
        yield from large_chunks(file.stretches(), Stretches.together)
    else:
        yield from large_chunks(file.chunks(), Chunk.joined)
