"""The usable rows of one table's file, read here or by a helper process."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import takewhile

import polars as pl

from mhhs.columns.arrays import repeated
from mhhs.errors import InputError
from mhhs.formats.elexon.download import Download
from mhhs.formats.folder.even_stretches import AnyStretches
from mhhs.formats.folder.layout import known_columns
from mhhs.formats.folder.listing import FolderEntry
from mhhs.formats.folder.packing import packed
from mhhs.formats.folder.partitions import with_partitions
from mhhs.formats.folder.read_ahead import large_chunks
from mhhs.formats.folder.readings_file import ReadingsFile
from mhhs.formats.folder.summary import Summary
from mhhs.formats.folder.table_file import TableFile
from mhhs.formats.read_options import ReadOptions
from mhhs.formats.tables import Chunk, Table, is_parquet, open_table
from mhhs.rules.parameters import Parameters


@dataclass(frozen=True)
class FileToRead:
    entry: FolderEntry
    table: str
    number: int
    options: ReadOptions
    parameters: Parameters

    def rows(
        self,
        summary: Summary,
        download: Download | None = None,
        progress: Callable[[float], None] = lambda share: None,
        begun: Iterator[AnyStretches] | None = None,
    ) -> Iterator[pl.DataFrame]:
        """Each row has its `file` number. Readings come as packed spans. `begun` is what `decoded` gives."""
        for rows in self._rows(summary, download, progress, begun):
            numbered = rows.hstack([repeated("file", self.number, len(rows), pl.UInt32)])
            yield packed(numbered) if self.table == "readings" else numbered

    def decoded(self) -> Iterator[AnyStretches]:
        """The readings of a Parquet file, for any thread. If it cannot be opened, `rows` will say why."""
        try:
            chunks = TableFile(self._opened(), self.table, Summary()).decoded() if is_parquet(self.entry.path) else None
        except InputError:
            return
        yield from chunks or ()

    def _opened(self) -> Table:
        table = open_table(self.entry.path, self.options.table, partial(known_columns, self.table), self.entry.name)
        return with_partitions(self.table, table)

    def _rows(
        self,
        summary: Summary,
        download: Download | None,
        progress: Callable[[float], None],
        begun: Iterator[AnyStretches] | None,
    ) -> Iterator[pl.DataFrame]:
        table = download or self._opened()
        try:
            file = TableFile(table, self.table, summary)
            readings = ReadingsFile(file, self.parameters, summary)
            is_readings = self.table == "readings"
            for chunk in (begun or file.stretches()) if is_readings else large_chunks(file.chunks(), Chunk.joined):
                if isinstance(chunk, AnyStretches):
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
