"""Each output file as a flat table: which batches it comes from, its columns, and the order of its rows."""

from decimal import Decimal
from functools import cache
from itertools import takewhile

import numpy as np
import polars as pl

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
    file = OUTPUT_FILES[name]
    columns = [_COMPUTED.get(name, pl.col(name)).alias(name) for name in file.columns]
    if not file.row_per_period:
        return messages.select(columns).sort(file.columns)
    # A field of the period hides one of the message that has the same name.
    fields = messages.head(0)["periods"].explode().struct.fields
    leading = list(takewhile(lambda name: name not in fields, file.columns))
    following = file.columns[len(leading) :]
    ranked = messages.drop(fields, strict=False).filter(pl.col("periods").list.len() > 0).sort(leading)
    ranked = ranked.with_columns(rank=pl.struct(leading).rle_id())
    rows = ranked.lazy().explode("periods").unnest("periods").select("rank", *columns).collect()
    return _in_order(rows, following).drop("rank")


@cache
def no_rows(name: str) -> pl.DataFrame:
    return flat_table(name, frame_schema(OUTPUT_FILES[name].topic).to_frame())


def _in_order(rows: pl.DataFrame, following: tuple[str, ...]) -> pl.DataFrame:
    """Rows that are in the order of their messages' rank. Nearly all ranks have one message, and need no sorting."""
    rank, period = pl.col("rank"), pl.col(following[0])
    out_of_order = (rank == rank.shift()) & (period <= period.shift())
    untidy = rows.select(rank.is_in(rank.filter(out_of_order).implode())).to_series()
    if not untidy.any():
        return rows
    order, places = np.arange(len(rows)), untidy.arg_true().to_numpy()
    order[places] = places[rows[places].select(pl.arg_sort_by("rank", *following)).to_series().to_numpy()]
    return rows[order]
