"""Tables and exact figures for the terminal."""

from collections.abc import Iterable
from dataclasses import dataclass

import polars as pl
import typer

from mhhs.formats.output.tables import scaled
from mhhs.reporting.wording import NOTHING, printable

EXACT_KWH_PLACES = 12
"""Unrounded energy is in billionths of a watt-hour."""


@dataclass(frozen=True)
class Figures:
    """A column that is set to the right."""

    values: str | pl.Expr


PrintedColumns = dict[str, str | pl.Expr | Figures]
"""By heading."""


def say(*lines: str) -> None:
    typer.echo("\n".join(map(printable, lines)))


def print_table(rows: pl.DataFrame, columns: PrintedColumns) -> None:
    """Never wrapped or cut, so that it can be searched."""
    values = {heading: column.values if isinstance(column, Figures) else column for heading, column in columns.items()}
    padded = []
    for cells in rows.select(**values).cast(pl.String).fill_null(NOTHING):
        texts = [cells.name, *map(printable, cells)]
        pad = str.rjust if isinstance(columns[cells.name], Figures) else str.ljust
        width = max(map(len, texts))
        padded.append([pad(text, width) for text in texts])
    say(*("  ".join(line).rstrip() for line in zip(*padded, strict=True)))


def exact(whole: str | pl.Expr, places: int) -> pl.Expr:
    """A whole number of small units as a decimal, with all the places that it needs and no fewer than three."""
    return scaled(whole, places).cast(pl.String).str.replace(r"(\.\d{3}\d*?)0*$", "${1}")


def runs_of(rows: pl.DataFrame, alike: Iterable[str]) -> pl.DataFrame:
    """The first of each run of alike rows in consecutive periods, with `periods` naming the run."""
    period, alike = pl.col("period"), list(alike)
    numbered = rows.with_columns(run=period - period.rank("dense").over(alike))
    span = pl.when(period.max() > period.min()).then(pl.format("{}-{}", period.min(), period.max()))
    runs = numbered.group_by(*alike, "run", maintain_order=True).agg(
        pl.exclude(*alike, "run").first(), periods=span.otherwise(period.min().cast(pl.String))
    )
    return runs.sort("period", maintain_order=True)
