"""Each output file as a flat table: which batches it comes from, its columns, and the order of its rows."""

from decimal import Decimal
from functools import cache
from itertools import takewhile

import numpy as np
import polars as pl

from mhhs.columns.arrays import Array, columns_of, offsets, ranges, rows_at
from mhhs.formats.catalogue import FIGURES, OUTPUT_FILES, frame_schema

_DIGITS = 38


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


def flat_table(name: str, messages: pl.DataFrame) -> pl.DataFrame:
    """The rows of the file `name` for a batch of messages, in order, with energy as exact decimals."""
    file, columns = OUTPUT_FILES[name], _columns(name)
    if not file.row_per_period:
        rows = messages.select_seq(columns)
        return rows if rows.to_struct().is_sorted() else rows.sort(file.columns)
    periods = messages["periods"].explode(empty_as_null=False, keep_nulls=False).struct.unnest()
    # A field of the period hides one of the message that has the same name.
    leading = list(takewhile(lambda name: name not in periods.columns, file.columns))
    rank, counts = (column.to_numpy() for column in messages.select_seq(_rank_and_count(*leading)))
    owner = np.argsort(rank, kind="stable")
    if (owner[1:] < owner[:-1]).any():
        periods = periods[ranges(offsets(counts)[owner], counts[owner])]
    heads = columns_of(messages, _fields(name).difference(periods.columns))
    rows = periods.hstack(rows_at(heads, np.repeat(owner, counts[owner]))).select_seq(columns)
    return _in_order(rows, np.repeat(rank[owner], counts[owner]), file.columns[len(leading) :])


@cache
def _rank_and_count(*leading: str) -> list[pl.Expr]:
    """Each message's rank by these fields, and how many periods it has."""
    return [pl.struct(leading).rank("dense"), pl.col("periods").list.len().fill_null(0)]


@cache
def _columns(name: str) -> list[pl.Expr]:
    return [_COMPUTED.get(column, pl.col(column)).alias(column) for column in OUTPUT_FILES[name].columns]


@cache
def _fields(name: str) -> set[str]:
    """Those that the file's columns are made from."""
    return {field for column in _columns(name) for field in column.meta.root_names()}


@cache
def no_rows(name: str) -> pl.DataFrame:
    return flat_table(name, frame_schema(OUTPUT_FILES[name].topic).to_frame())


def _in_order(rows: pl.DataFrame, rank: Array, following: tuple[str, ...]) -> pl.DataFrame:
    """Rows that are in the order of their messages' rank. Nearly all ranks have one message, and need no sorting."""
    period = rows[following[0]].to_numpy()
    out_of_order = (rank[1:] == rank[:-1]) & (period[1:] <= period[:-1])
    if not out_of_order.any():
        return rows
    order, places = np.arange(len(rows)), np.flatnonzero(np.isin(rank, rank[1:][out_of_order]))
    untidy = rows[places].with_columns(_rank=rank[places])
    order[places] = places[untidy.select(pl.arg_sort_by("_rank", *following)).to_series().to_numpy()]
    return rows[order]
