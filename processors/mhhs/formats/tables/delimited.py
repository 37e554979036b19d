"""CSV and its kin. A regular block is split by Polars, and any other row by row, with the same result."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import polars as pl

from mhhs.formats.tables.options import DELIMITERS, TableOptions
from mhhs.formats.tables.table import MOST_TITLE_ROWS, Chunk, HeaderTest, Table, text_chunk, without_blank_end
from mhhs.formats.tables.text import LONGEST_LINE_BYTES, line_blocks

BLOCK_BYTES = 16 << 20
_SAMPLE_BYTES = 128 << 10
_LARGEST_ODD_BLOCK_BYTES = 3 * LONGEST_LINE_BYTES


class DelimitedTable(Table):
    def __init__(self, path: Path, options: TableOptions, name: str, is_header: HeaderTest) -> None:
        super().__init__(path, options, name)
        sample = b"".join(block for block, _ in islice(line_blocks(self, _SAMPLE_BYTES), 2))
        lines = sample.decode().split("\n", 2 * MOST_TITLE_ROWS)[:-1]
        index, self._delimiter = self._find_header(lines[:MOST_TITLE_ROWS], is_header)
        rows = [_split(line, self._delimiter) for line in lines]
        self._take_header(rows, index)
        self._header_line = index + 1
        self.has_decimal_points = self._delimiter == ","
        # Some programs end every row with a separator. One row that is longer than the others has shifted.
        widths = Counter(len(row) for row in rows[index + 1 :] if len(row) >= len(self.header))
        self._usual_width = max(widths, key=lambda width: (widths[width], -width), default=len(self.header))

    def _find_header(self, lines: list[str], is_header: HeaderTest) -> tuple[int, str]:
        declared = re.fullmatch(r'"?sep=([,;\t|])"?[,;\t]*', lines[0].strip(" "), re.IGNORECASE) if lines else None
        stated = declared[1] if declared else self.options.separator
        best, found = (0, 0), None
        for index, line in enumerate(lines):
            for delimiter in [stated] if stated else _worth_trying(line):
                cells = _split(line, delimiter)
                likeness = int(is_header([cell.strip() for cell in cells]))
                is_better = likeness > best[0] or (found and index == found[0] and (likeness, len(cells)) > best)
                if is_better:
                    best, found = (likeness, len(cells)), (index, delimiter)
        if found is None:
            raise self._no_header(lines[1:] if declared else lines)
        return found

    def chunks(self) -> Iterator[Chunk]:
        line, unfinished = 1, b""
        for block, share in line_blocks(self, BLOCK_BYTES):
            if line <= self._header_line:
                *titles, block = block.split(b"\n", self._header_line - line + 1)
                line += len(titles)
            waiting, is_cut = [block], False
            while waiting:
                block, unfinished = unfinished + waiting.pop(), b""
                if not block.lstrip(f" \n{self._delimiter}".encode()):
                    line += _count(block, "\n")
                elif (cells := self._regular(block)) is not None:
                    yield Chunk(cells, pl.int_range(line, line + cells.height, eager=True), share)
                    line += cells.height
                elif len(block) > _LARGEST_ODD_BLOCK_BYTES and not is_cut:
                    waiting, is_cut = _cut(block, _SAMPLE_BYTES)[::-1], True
                else:
                    chunk, line, unfinished = self._row_by_row(block, line, share, is_last=False)
                    yield chunk
        if unfinished:
            yield self._row_by_row(unfinished, line, 1.0, is_last=True)[0]

    def _regular(self, block: bytes) -> pl.DataFrame | None:
        """The block's cells, if each line is one row of the usual width and quotes only wrap whole cells."""
        width = self._usual_width
        schema = {str(position): pl.String for position in range(width)}
        try:
            cells = pl.read_csv(block, has_header=False, schema=schema, separator=self._delimiter, quote_char=None)
        except pl.exceptions.PolarsError:
            return None
        if cells[:, -1].has_nulls() and _count(block, self._delimiter) != cells.height * (width - 1):
            return None
        if b'"' in block:
            if not cells.select(pl.all_horizontal(pl.all().str.contains(r'^("[^"]*"|[^"]*)$').all())).item():
                return None
            cells = cells.select(pl.all().str.strip_chars('"').replace("", None))
        columns = cells.get_columns()
        named, beyond = columns[: len(self.header)], columns[len(self.header) :]
        if any(column.null_count() < cells.height for column in beyond) or _may_have_blank_row(named):
            return None
        return pl.DataFrame(named)

    def _row_by_row(self, block: bytes, line: int, share: float, *, is_last: bool) -> tuple[Chunk, int, bytes]:
        """The chunk, the number of the next line, and the start of a quoted row that goes on in the next block."""
        text = re.sub(rf'" +(?=[{self._delimiter}\n])', '"', block.decode())
        lines = [part + "\n" for part in text.split("\n")[:-1]]
        width = len(self.header)
        rows, ragged, broken, done = {}, {}, [], len(lines)
        for index, cells in _records(lines, self._delimiter):
            if isinstance(cells, csv.Error):
                if not is_last and "end of data" in str(cells) and sum(map(len, lines[index:])) < LONGEST_LINE_BYTES:
                    done = index
                    break
                broken.append((line + index, "a quotation mark is not closed, or a cell is far too long."))
            elif filled := len(without_blank_end(cells)):
                if filled <= width <= len(cells) <= self._usual_width:
                    rows[line + index] = cells[:width]
                else:
                    broken.append((line + index, self._wrong_width(cells)))
                    ragged[line + index] = cells
        chunk = replace(text_chunk(rows, width, share, broken), ragged=ragged)
        return chunk, line + done, "".join(lines[done:]).encode()

    def _wrong_width(self, cells: list[str]) -> str:
        counts = f"the row has {len(cells)} {'cell' if len(cells) == 1 else 'cells'} and the header {len(self.header)}"
        if len(cells) < len(self.header):
            return f"{counts}, so {self.header[len(cells)] or 'a column'} is missing. Is the row cut short?"
        return f"{counts}. A value that holds the separator, such as a number with a comma, needs quotation marks."


class ListTable(Table):
    """A value on each line, with no header."""

    def __init__(self, path: Path, options: TableOptions, name: str, heading: str) -> None:
        super().__init__(path, options, name)
        self.header = [heading]

    def chunks(self) -> Iterator[Chunk]:
        first = 1
        for block, share in line_blocks(self, BLOCK_BYTES):
            lines = pl.read_lines(block, name="cell", row_index_name="line", row_index_offset=first)
            first += lines.height
            filled = lines.with_columns(pl.col("cell").str.strip_chars(' \t",;')).filter(pl.col("cell") != "")
            yield Chunk(filled.select("cell"), filled["line"].cast(pl.Int64), share)


def _cut(block: bytes, size: int) -> list[bytes]:
    """Whole lines, about `size` bytes at a time, so that an odd row slows and swells only its own part of a block."""
    lines = io.BytesIO(block)
    return list(iter(lambda: lines.read(size) + lines.readline(), b""))


def _worth_trying(line: str) -> list[str]:
    """The delimiters that a line lacks all leave it whole, so the first stands for them."""
    lacking = [delimiter for delimiter in DELIMITERS.values() if delimiter not in line]
    return [delimiter for delimiter in DELIMITERS.values() if delimiter not in lacking[1:]]


def _split(line: str, delimiter: str) -> list[str]:
    with suppress(csv.Error):
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return []


def _records(lines: list[str], delimiter: str) -> Iterator[tuple[int, list[str] | csv.Error]]:
    """Each record and the index of its first line. A bad quote costs its own line, never those that follow."""
    start = 0
    while start < len(lines):
        first, remaining = start, map(lines.__getitem__, range(start, len(lines)))
        reader = csv.reader(remaining, delimiter=delimiter, skipinitialspace=True, strict=True)
        try:
            for cells in reader:
                yield start, cells
                start = first + reader.line_num
        except csv.Error as error:
            yield start, error
            start += 1


def _count(block: bytes, letter: str) -> int:
    """Several times quicker than `bytes.count`, by comparing slices that fit the processor's cache."""
    codes, step = np.frombuffer(block, np.uint8), 1 << 18
    return sum(int(np.count_nonzero(codes[at : at + step] == ord(letter))) for at in range(0, len(codes), step))


def _may_have_blank_row(columns: list[pl.Series]) -> bool:
    """A column whose least value starts above a space has no blank cell, and so proves that no row is blank."""
    return not any(not column.has_nulls() and str(column.min()) >= "!" for column in columns)
