"""Each output file as a flat table: which batches it comes from, its columns, and the order of its rows."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cache
from itertools import accumulate, groupby, takewhile

import numpy as np
import polars as pl

from mhhs.columns.arrays import Array, Ints, columns_of, dropping, offsets, ranges, rows_at
from mhhs.formats.catalogue import FIGURES, OUTPUT_FILES, frame_schema
from mhhs.formats.output.writing import CsvTable, csv_lines

_DIGITS = 38
_BATCH = "_batch"


def mwh(wh: pl.Expr | str) -> pl.Expr:
    """Whole watt-hours as exact MWh, to 6 decimals."""
    return scaled(wh, 6)


def kwh(wh: pl.Expr | str) -> pl.Expr:
    """Whole watt-hours as exact kWh, to 3 decimals."""
    return scaled(wh, 3)


def scaled(whole: pl.Expr | str, decimals: int) -> pl.Expr:
    number = pl.col(whole) if isinstance(whole, str) else whole
    return number.cast(pl.Decimal(_DIGITS, 0)) * pl.lit(Decimal(1).scaleb(-decimals))


_COMPUTED = {
    name: scaled(it.of, it.decimals) if it.of else pl.col(name).cast(pl.Decimal(_DIGITS, it.decimals))
    for name, it in FIGURES.items()
}


@dataclass(frozen=True)
class _PeriodRows:
    """A file's rows, before the fields of each message are repeated for its periods."""

    heads: pl.DataFrame
    periods: pl.DataFrame
    owner: Ints
    """Each period's place in `heads`."""

    def take(self, rows: Ints) -> "_PeriodRows":
        return _PeriodRows(self.heads, rows_at(self.periods, rows), self.owner[rows])

    def table(self, columns: Iterable[str]) -> pl.DataFrame:
        return self.periods.hstack(rows_at(self.heads, self.owner)).select_seq(map(_column, columns))


def flat_table(name: str, messages: pl.DataFrame) -> pl.DataFrame:
    """The rows of the file `name` for a batch of messages, in order, with energy as exact decimals."""
    file = OUTPUT_FILES[name]
    if file.row_per_period:
        return _period_rows(name, [messages])[0].table(file.columns)
    return _message_rows(name, [messages])


def csv_table(name: str, batches: Sequence[pl.DataFrame]) -> tuple[CsvTable, list[int]]:
    """The `flat_table` of each batch in turn, and its length. Small ones cost little more together than one alone."""
    if OUTPUT_FILES[name].row_per_period:
        rows, lengths = _period_rows(name, batches)
        return _with_heads_written(rows, OUTPUT_FILES[name].columns), lengths
    return CsvTable.of(_message_rows(name, batches)), [*map(len, batches)]


def _with_heads_written(rows: _PeriodRows, columns: tuple[str, ...]) -> CsvTable:
    """Neighbouring texts of a message become one cell, so they are made safe and quoted once for all its periods."""
    if not len(rows.owner) or any(rows.periods.schema.get(column) == pl.String for column in columns):
        return CsvTable.of(rows.table(columns))
    texts = {column.name for column in rows.heads if column.dtype == pl.String and column.name not in FIGURES}
    heads, cells = dropping(rows.heads, *texts).get_columns(), list[str]()
    for are_texts, neighbours in groupby(columns, texts.__contains__):
        if are_texts:
            heads.append(csv_lines(columns_of(rows.heads, neighbours)))
            cells.append(heads[-1].name)
        else:
            cells += neighbours
    return CsvTable(replace(rows, heads=pl.DataFrame(heads)).table(cells), is_quoted=True)


def _message_rows(name: str, batches: Sequence[pl.DataFrame]) -> pl.DataFrame:
    rows = _numbered(batches, _fields(name)).select_seq(map(_column, (_BATCH, *OUTPUT_FILES[name].columns)))
    return dropping(rows if rows.to_struct().is_sorted() else rows.sort(rows.columns), _BATCH)


def _period_rows(name: str, batches: Sequence[pl.DataFrame]) -> tuple[_PeriodRows, list[int]]:
    """Batch by batch, and how many rows each gave."""
    columns, messages = OUTPUT_FILES[name].columns, _numbered(batches, {*_fields(name), "periods"})
    periods = messages["periods"].explode(empty_as_null=False, keep_nulls=False).struct.unnest()
    periods = columns_of(periods, _fields(name).intersection(periods.columns))
    # A field of the period hides one of the message that has the same name.
    heads = columns_of(messages, _fields(name).difference(periods.columns))
    leading = list(takewhile(lambda name: name not in periods.columns, columns))
    rank, counts = (column.to_numpy() for column in messages.select_seq(_rank_and_count(_BATCH, *leading)))
    owner = np.argsort(rank, kind="stable")
    if (owner[1:] < owner[:-1]).any():
        periods = rows_at(periods, ranges(offsets(counts)[owner], counts[owner]))
    rows = _PeriodRows(heads, periods, np.repeat(owner, counts[owner]))
    lengths = np.diff(offsets(counts)[[0, *accumulate(map(len, batches))]]).tolist()
    return _in_order(rows, rank[rows.owner], columns[len(leading) :]), lengths


def _numbered(batches: Sequence[pl.DataFrame], fields: set[str]) -> pl.DataFrame:
    """These fields of all the messages, beside the number of each one's batch."""
    messages = pl.concat(columns_of(batch, filter(fields.__contains__, batch.columns)) for batch in batches)
    return messages.hstack([pl.Series(_BATCH, np.repeat(np.arange(len(batches)), [*map(len, batches)]))])


@cache
def _rank_and_count(*leading: str) -> list[pl.Expr]:
    """Each message's rank by these fields, and how many periods it has."""
    return [pl.struct(leading).rank("dense"), pl.col("periods").list.len().fill_null(0)]


@cache
def _column(name: str) -> pl.Expr:
    return _COMPUTED.get(name, pl.col(name)).alias(name)


@cache
def _fields(name: str) -> set[str]:
    """Those that the file's columns are made from."""
    return {field for column in OUTPUT_FILES[name].columns for field in _column(column).meta.root_names()}


@cache
def no_rows(name: str) -> pl.DataFrame:
    return flat_table(name, frame_schema(OUTPUT_FILES[name].topic).to_frame())


def _in_order(rows: _PeriodRows, rank: Array, following: tuple[str, ...]) -> _PeriodRows:
    """Rows that are in the order of their messages' rank. Nearly all ranks have one message, and need no sorting."""
    period = rows.periods[following[0]].to_numpy()
    out_of_order = (rank[1:] == rank[:-1]) & (period[1:] <= period[:-1])
    if not out_of_order.any():
        return rows
    order, places = np.arange(len(rank)), np.flatnonzero(np.isin(rank, rank[1:][out_of_order]))
    untidy = rows.take(places).table(following).with_columns(_rank=rank[places])
    order[places] = places[untidy.select(pl.arg_sort_by("_rank", *following)).to_series().to_numpy()]
    return rows.take(order)
