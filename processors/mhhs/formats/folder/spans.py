"""Rows of readings as spans of consecutive periods.

Adjacent rows mostly differ only in their period and value. So each stretch of such rows is found first, and its
other cells are read and checked once.
"""

from datetime import date

import numpy as np
import polars as pl
import pyarrow

from mhhs.formats.fields import optional
from mhhs.formats.folder.layout import columns
from mhhs.formats.folder.summary import Summary
from mhhs.formats.folder.table_file import TableFile
from mhhs.formats.tables import Chunk
from mhhs.formats.tables.values import INSTANT
from mhhs.formats.validation import FIELDS, FIRST_YEAR, LAST_YEAR, SPAN, judged
from mhhs.rules import codes
from mhhs.rules.days import MINUTE, Ints, Mask, day_start
from mhhs.rules.parameters import Parameters

_OF_PERIOD = ("period_end", "kwh")
_OF_STRETCH = [column for column in columns("readings") if column not in _OF_PERIOD]
_STRETCH_FIELDS = {**FIELDS["readings"], "minutes": optional(SPAN["minutes"]), "quality": SPAN["quality"]}


def spans_of_rows(file: TableFile, chunk: Chunk, parameters: Parameters, summary: Summary) -> pl.DataFrame:
    """A row a span: its message's cells, `line`, `first_end`, `minutes`, `quality` and the list `wh`."""
    periods, problems = file.typed(chunk.cells, _OF_PERIOD)
    periods, out_of_range = judged({"period_end": SPAN["first_end"]}, periods)
    starts_stretch = _differs_from_row_above(chunk.cells.drop(_OF_PERIOD))
    firsts = np.flatnonzero(starts_stretch)
    lengths = np.diff(firsts, append=chunk.cells.height)
    stretches, bad_stretches = _stretches(file, chunk.cells.drop(_OF_PERIOD)[firsts])
    problems = pl.concat([_for_each_row(bad_stretches, firsts, lengths), problems, *out_of_range])
    file.report(chunk, problems)

    kept = periods["wh"].is_not_null().to_numpy(writable=True)
    kept[problems["row"].to_numpy()] = False
    summary.blank_kwh += len(kept) - np.count_nonzero(kept) - problems["row"].n_unique()
    ends = periods["period_end"].to_physical().fill_null(0).to_numpy()
    minutes = _minutes(stretches["minutes"], lengths, ends, parameters)

    starts_span = starts_stretch
    starts_span[1:] |= (np.diff(ends) != minutes[1:] * MINUTE) | (minutes[1:] != minutes[:-1]) | (kept[1:] != kept[:-1])
    starts = np.flatnonzero(starts_span)
    counts = np.diff(starts, append=len(kept))[kept[starts]]
    starts = starts[kept[starts]]
    return stretches[np.searchsorted(firsts, starts, side="right") - 1].with_columns(
        line=chunk.lines.gather(starts),
        first_end=pl.Series(ends[starts]).cast(INSTANT),
        minutes=pl.Series(minutes[starts], dtype=pl.Int32),
        wh=lists(periods["wh"].filter(pl.Series(kept)), counts),
    )


def spans_of_messages(messages: pl.DataFrame, first_number: int) -> pl.DataFrame:
    """The same for messages that are already whole. Each has a `number`, which keeps it apart from any other."""
    numbered = messages.with_columns(number=pl.int_range(first_number, first_number + pl.len()))
    spans = numbered.filter(pl.col("spans").list.len() > 0).explode("spans").unnest("spans")
    return spans.with_columns(line="number").filter(pl.col("wh").list.len() > 0)


def lists(values: pl.Series, counts: Ints) -> pl.Series:
    """Consecutive values cut into lists, without copying them."""
    offsets = np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)
    flat = values.rechunk().to_arrow(compat_level=pl.CompatLevel.newest())
    return pl.Series(pyarrow.LargeListArray.from_arrays(offsets, flat))


def _differs_from_row_above(cells: pl.DataFrame) -> Mask:
    differs = np.zeros(cells.height, np.bool_)
    differs[:1] = True
    changes = [column[1:].ne_missing(column[:-1]) for column in cells if column.null_count() < cells.height]
    if changes:
        differs[1:] = pl.DataFrame(changes).select(pl.any_horizontal(pl.all())).to_series().to_numpy()
    return differs


def _stretches(file: TableFile, cells: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    rows, unreadable = file.typed(cells, _OF_STRETCH)
    rows = rows.with_columns(pl.col("event").fill_null(codes.ACTIVE_POWER), pl.col("quality").fill_null("A"))
    rows, unusable = judged(_STRETCH_FIELDS, rows)
    return rows, pl.concat([unreadable, *unusable])


def _for_each_row(problems: pl.DataFrame, firsts: Ints, lengths: Ints) -> pl.DataFrame:
    if problems.is_empty():
        return problems
    stretch = problems["row"].to_numpy()
    rows = pl.int_ranges(pl.Series(firsts[stretch]), pl.Series((firsts + lengths)[stretch]), dtype=pl.UInt32)
    return problems.with_columns(row=rows).explode("row")


def _minutes(stated: pl.Series, lengths: Ints, ends: Ints, parameters: Parameters) -> Ints:
    """Each row's duration. Where none is stated it is that of the row's settlement day."""
    first, last = date(FIRST_YEAR - 1, 1, 1), date(LAST_YEAR + 1, 1, 1)
    changes = {day for name, _, day in parameters.rows if name == "period_minutes" and day and first < day < last}
    days = [first, *sorted(changes)]
    of_days = np.array([parameters.day(day).minutes for day in days])
    known = (stated if changes else stated.fill_null(int(of_days[0]))).cast(pl.Int64)
    minutes = np.repeat(known.fill_null(0).to_numpy(), lengths)
    if known.has_nulls():
        by_day = of_days[np.searchsorted([day_start(day) for day in days[1:]], ends, side="left")]
        minutes = np.where(minutes == 0, by_day, minutes)
    return minutes
