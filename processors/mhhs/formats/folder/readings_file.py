"""One file of readings, read as spans. Each head is read and checked once, however many rows have it.

Where the rows of a message are adjacent, a head is a stretch of rows. Where they are scattered, as in a file that is
sorted by time, heads are looked up among those already seen, and the rows wait until they can be sorted together.
"""

from collections.abc import Iterator
from dataclasses import fields

import numpy as np
import polars as pl
import pyarrow.compute

from mhhs.columns.arrays import Array
from mhhs.formats.folder.even_stretches import AnyStretches, EvenStretches
from mhhs.formats.folder.layout import COLUMNS
from mhhs.formats.folder.spans import ReadingRows, only_step, spans_of
from mhhs.formats.folder.stretches import OF_PERIOD, Stretches
from mhhs.formats.folder.summary import Summary
from mhhs.formats.folder.table_file import PERIOD_END, TableFile
from mhhs.formats.tables import Chunk
from mhhs.formats.validation import FIELDS, SPAN, gathered_problems, judged, without
from mhhs.rules import codes
from mhhs.rules.days import MINUTE
from mhhs.rules.parameters import Parameters

MOST_WAITING_ROWS = 16_000_000
MOST_WAITING_HEADS = 2_000_000

_OF_HEAD = [column for column in COLUMNS["readings"] if column not in OF_PERIOD]
_HEAD_FIELDS = {**FIELDS["readings"], "minutes": COLUMNS["readings"]["minutes"].field, "quality": SPAN["quality"]}
_IF_BLANK = {"event": codes.ACTIVE_POWER, "quality": "A"}
_SHORTEST_PERIOD = min(codes.PERIOD_MINUTES) * MINUTE


class ReadingsFile:
    def __init__(self, file: TableFile, parameters: Parameters, summary: Summary) -> None:
        self._file, self._parameters, self._summary = file, parameters, summary
        self._waiting: list[ReadingRows] = []
        self._heads: list[pl.DataFrame] = []
        """Those of the waiting rows."""
        self._written: pl.DataFrame | None = None
        """The cells of each of those heads that is usable, with their hash and the head's place."""

    def spans(self, chunk: AnyStretches) -> Iterator[pl.DataFrame]:
        if isinstance(chunk, EvenStretches):
            heads, problems = self._read_heads(chunk.heads)
            if problems.height or only_step(heads["minutes"], self._parameters) != chunk.step:
                yield from self.spans(chunk.in_full())
            else:
                yield spans_of(heads, chunk.first_line, chunk.first_end, chunk.step, chunk.wh, chunk.lengths)
        elif chunk.is_scattered:
            self._hold(chunk)
            waiting_heads = sum(heads.height for heads in self._heads)
            if sum(map(len, self._waiting)) >= MOST_WAITING_ROWS or waiting_heads >= MOST_WAITING_HEADS:
                yield from self.waiting_spans()
        else:
            heads, problems = self._read_heads(chunk.heads)
            head = np.repeat(np.arange(heads.height, dtype=np.uint32), chunk.lengths)
            periods = self._periods(chunk, head, problems)
            yield (_sorted([periods]) if periods.often_go_back else periods).spans(heads, self._parameters)

    def waiting_spans(self) -> Iterator[pl.DataFrame]:
        if not self._waiting:
            return
        heads, periods = pl.concat(self._heads), _sorted(self._waiting)
        self._heads, self._written = [], None
        yield periods.spans(heads, self._parameters)

    def _hold(self, chunk: Stretches) -> None:
        cells = chunk.heads
        before = sum(heads.height for heads in self._heads)
        hashes = cells.hash_rows()
        rows = cells.with_columns(hash=hashes)
        known = rows.clear().with_row_index("head") if self._written is None else self._written
        unseen = rows.filter(~hashes.is_in(known["hash"].implode()))
        new = unseen[unseen["hash"].arg_unique()].with_row_index("head", before)
        known = pl.concat([known, new], rechunk=True)
        found = known[pl.Series(pyarrow.compute.index_in(hashes.to_arrow(), known["hash"].to_arrow()))]
        # A row whose hash is by chance that of another head is given a head of its own.
        mistaken = pl.select(pl.any_horizontal(found[column.name].ne_missing(column) for column in cells)).to_series()
        own = rows.filter(mistaken).with_row_index("head", before + new.height)
        head = found["head"].scatter(mistaken.arg_true(), own["head"])

        heads, problems = self._read_heads(pl.concat([new, own]).select(cells.columns))
        problems = problems.with_columns(pl.col("row") + before)
        self._heads.append(heads)
        self._written = known.filter(~pl.col("head").is_in(problems["row"].implode()))
        self._waiting.append(self._periods(chunk, np.repeat(head.to_numpy(), chunk.lengths), problems))

    def _read_heads(self, cells: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
        heads, unreadable, texts = self._file.typed(cells, _OF_HEAD)
        heads = heads.with_columns_seq(pl.col(column).fill_null(text) for column, text in _IF_BLANK.items())
        filled = {column: texts[column] | {text} for column, text in _IF_BLANK.items() if column in texts}
        heads, unusable = judged(_HEAD_FIELDS, heads, {**texts, **filled})
        return heads, gathered_problems([unreadable, *unusable])

    def _periods(self, chunk: Chunk, head: Array, head_problems: pl.DataFrame) -> ReadingRows:
        """Reports the chunk's bad rows, counts its blank ones, and gives the rest."""
        rows, unreadable, _ = self._file.typed(chunk.cells, OF_PERIOD)
        rows, out_of_range = judged(PERIOD_END, rows)
        problems = gathered_problems([*_for_each_row(head_problems, head), unreadable, *out_of_range])
        self._file.report(chunk, problems)
        rows = pl.DataFrame(
            {"head": head, "line": chunk.lines, "end": rows["period_end"].to_physical(), "wh": rows["wh"]}
        )
        if problems.height:
            rows = without(problems, rows)
        if blanks := rows["wh"].null_count():
            self._summary.blank_kwh += blanks
            rows = rows.drop_nulls("wh")
        return ReadingRows(**{column.name: column.to_numpy() for column in rows})


def _for_each_row(head_problems: pl.DataFrame, head: Array) -> Iterator[pl.DataFrame]:
    if head_problems.height:
        rows = pl.DataFrame({"head": head}, {"head": pl.UInt32}).with_row_index("row")
        yield rows.join(head_problems.rename({"row": "head"}), on="head", maintain_order="left_right").drop("head")


def _sorted(parts: list[ReadingRows]) -> ReadingRows:
    """By head and time. The list is emptied, and a column is moved at a time, to keep the peak of memory low."""
    pieces = [[getattr(part, field.name) for part in parts] for field in fields(ReadingRows)]
    parts.clear()
    head, line, end, wh = (np.concatenate(pieces.pop(0)) for _ in fields(ReadingRows))
    # Sorting numbers that end in the row's place is far quicker than argsort. The time may lose its high bits, which
    # at worst cuts a span in two.
    place_bits = len(head).bit_length()
    time_bits = 62 - place_bits - int(head.max(initial=0)).bit_length()
    order = (head.astype(np.int64) << time_bits | end // _SHORTEST_PERIOD % (1 << time_bits)) << place_bits
    order |= np.arange(len(order))
    order.sort()
    order %= 1 << place_bits
    for column in (head, line, end, wh):
        column[:] = column[order]
    return ReadingRows(head, line, end, wh)
