"""One file of a partitioned table, which keeps some columns in its path, as in `quality=A/1.parquet`."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from urllib.parse import unquote

import polars as pl

from mhhs.columns.arrays import repeated
from mhhs.formats.tables.table import Chunk, Table, Unrepeated

_BLANK = ("", "__HIVE_DEFAULT_PARTITION__")

Cell = tuple[str, str | None]
"""A heading, and the text that every row has under it."""


def named_cells(file: str) -> Iterator[Cell]:
    """Of every folder in the path that is named `HEADING=TEXT`."""
    for folder in file.split("/")[:-1]:
        heading, equals, text = folder.partition("=")
        if equals:
            yield unquote(heading), None if text in _BLANK else unquote(text)


class Partition(Table):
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
