"""A report's messages as one flat table that loses nothing, and back.

Its first columns are the run's and then those of the report's file. The message's other fields follow, and last
`message_number`, which says which rows made one message.
"""

from collections.abc import Iterable
from typing import Any

import polars as pl

from mhhs.formats.catalogue import FIGURES, OUTPUT_FILES, frame_schema
from mhhs.formats.output.tables import scaled
from mhhs.formats.run_id import RUN_COLUMNS

NUMBER = "message_number"


def flattened(name: str, messages: pl.DataFrame) -> pl.DataFrame:
    table, rows = OUTPUT_FILES[name], messages.with_row_index(NUMBER)
    if table.row_per_period:
        rows = rows.lazy().explode("periods", empty_as_null=False).unnest("periods").collect()
    energy = _energy_fields(name)
    digits = 18 if table.row_per_period else 38  # what fits 64 bits is far smaller and quicker
    exact = {name: scaled(field, places).cast(pl.Decimal(digits, places)) for name, (field, places) in energy.items()}
    for column in FIGURES.keys() & set(table.columns) - energy.keys():
        exact[column] = pl.col(column).cast(pl.Decimal(38, FIGURES[column].decimals))
    first = [*(column for column in RUN_COLUMNS if column in rows.columns), *table.columns]
    rest = rows.drop(NUMBER, *first, *(field for field, _ in energy.values()), strict=False).columns
    return rows.with_columns(**exact).select(*first, *rest, NUMBER)


def nested(name: str, rows: pl.DataFrame) -> pl.DataFrame:
    """The messages again. A field that an earlier release did not write is null."""
    schema = frame_schema(name)
    energy = {field: pl.col(column).to_physical().cast(pl.Int64) for column, (field, _) in _energy_fields(name).items()}
    rows = rows.with_columns(**energy)
    if not OUTPUT_FILES[name].row_per_period:
        return rows.select(_columns(rows, schema.items()))
    of_period: Any = schema["periods"]
    periods = rows.select(
        pl.col(NUMBER).set_sorted(), periods=pl.struct(_columns(rows, of_period.inner.to_schema().items()))
    )
    lists = periods.group_by(NUMBER, maintain_order=True).agg("periods")
    heads = rows.filter(pl.col(NUMBER).ne_missing(pl.col(NUMBER).shift())).with_columns(lists["periods"])
    return heads.select(_columns(heads, schema.items()))


def _columns(rows: pl.DataFrame, wanted: Iterable[tuple[str, pl.DataType]]) -> list[pl.Expr]:
    return [(pl.col(name) if name in rows.columns else pl.lit(None)).cast(kind).alias(name) for name, kind in wanted]


def _energy_fields(name: str) -> dict[str, tuple[str, int]]:
    """For each of the file's columns of energy, its field in watt-hours and its decimal places."""
    return {
        column: (it.of, it.decimals) for column, it in FIGURES.items() if it.of and column in OUTPUT_FILES[name].columns
    }
