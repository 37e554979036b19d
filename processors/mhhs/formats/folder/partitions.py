"""Columns that are in the names of folders, as in `readings/quality=A/1.parquet`, and not in the files beneath."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from urllib.parse import unquote

import polars as pl

from mhhs.columns.arrays import repeated
from mhhs.formats.folder.layout import columns_meant
from mhhs.formats.tables import Chunk, Table
from mhhs.formats.tables.table import Unrepeated
from mhhs.formats.wording import quoted, some

_BLANK = ("", "__HIVE_DEFAULT_PARTITION__")

Cell = tuple[str, str | None]
"""A heading, and the text that every row has under it."""


def cells_in_name(table: str, file: str) -> list[Cell]:
    """What the folders of a file, such as `readings/quality=A/1.csv`, say of its table's columns."""
    return [cell for cell in _named(file) if columns_meant(table, [cell[0]])]


def with_partitions(name: str, table: Table) -> Table:
    """Where the file has a column itself, that is used."""
    own = columns_meant(name, table.header)
    cells = [cell for cell in cells_in_name(name, table.name) if not columns_meant(name, [cell[0]]) & own]
    return _Partition(table, cells) if cells else table


def ignored_partitions(files: Iterable[tuple[str, str]]) -> Iterator[str]:
    """One warning for each table. It is given each file's table and name."""
    unknown = defaultdict[str, set[str]](set)
    for table, file in files:
        for heading, _ in {*_named(file)} - {*cells_in_name(table, file)}:
            unknown[table].add(quoted(heading))
    for table, headings in unknown.items():
        yield f"{table}: unknown columns in the names of its folders were ignored: {some(sorted(headings))}."


def _named(file: str) -> Iterator[Cell]:
    for folder in file.split("/")[:-1]:
        heading, equals, text = folder.partition("=")
        if equals:
            yield unquote(heading), None if text in _BLANK else unquote(text)


class _Partition(Table):
    """A file's table, with these columns after its own."""

    def __init__(self, file: Table, cells: list[Cell]) -> None:
        super().__init__(file.path, file.options, file.name)
        self.header = [*file.header, *(heading for heading, _ in cells)]
        self.warnings, self.row_word, self.has_decimal_points = file.warnings, file.row_word, file.has_decimal_points
        self._file, self._texts = file, {at: text for at, (_, text) in enumerate(cells, len(file.header))}

    def chunks(self) -> Iterator[Chunk]:
        positions = {f"/{at}": at for at in self._texts}
        return (replace(chunk, cells=self._beside(chunk.cells, positions)) for chunk in self._file.chunks())

    def without_repeats(self, whole: Mapping[str, int], repeating: Mapping[str, int]) -> Iterator[Unrepeated] | None:
        own = {name: at for name, at in repeating.items() if at not in self._texts}
        if not own or self._texts.keys() & whole.values() or not (parts := self._file.without_repeats(whole, own)):
            return None
        return ((chunk, self._beside(heads, repeating), firsts) for chunk, heads, firsts in parts)

    def _beside(self, cells: pl.DataFrame, positions: Mapping[str, int]) -> pl.DataFrame:
        texts = {name: self._texts[at] for name, at in positions.items() if at in self._texts}
        return cells.hstack([repeated(name, text, len(cells)) for name, text in texts.items()])
