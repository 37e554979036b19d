"""Tables and exact figures for the terminal."""

from collections.abc import Iterable, Mapping

import polars as pl
import typer

from mhhs.reporting.wording import NOTHING, printable
from mhhs.rules.arithmetic import decimal_text

EXACT_KWH_PLACES = 12
"""Unrounded energy is in billionths of a watt-hour."""


def say(*lines: str) -> None:
    typer.echo("\n".join(map(printable, lines)))


def print_table(rows: pl.DataFrame, columns: Mapping[str, str | pl.Expr]) -> None:
    """Never wrapped or cut, so that it can be searched. A heading that ends in `>` is of figures, set to the right."""
    cells = rows.select(**dict(zip(map(str, range(len(columns))), columns.values(), strict=True))).cast(pl.String)
    padded = []
    for heading, column in zip(columns, cells.fill_null(NOTHING), strict=True):
        texts = [heading.removesuffix(">"), *map(printable, column)]
        width = max(map(len, texts))
        padded.append([text.rjust(width) if heading.endswith(">") else text.ljust(width) for text in texts])
    say(*("  ".join(line).rstrip() for line in zip(*padded, strict=True)))


def exact(whole: str | pl.Expr, places: int, at_least: int = 3) -> pl.Expr:
    """A whole number of small units as a decimal, with all the places that it needs and no fewer than `at_least`."""
    number = pl.col(whole) if isinstance(whole, str) else whole
    return decimal_text(number, places).str.replace(rf"(\.\d{{{at_least}}}\d*?)0*$", "${1}")


def runs_of(rows: pl.DataFrame, alike: Iterable[str]) -> pl.DataFrame:
    """The first of each run of alike rows in consecutive periods, with `periods` naming the run."""
    period, alike = pl.col("period"), list(alike)
    numbered = rows.with_columns(run=period - period.rank("dense").over(alike))
    span = pl.when(period.max() > period.min()).then(pl.format("{}-{}", period.min(), period.max()))
    runs = numbered.group_by(*alike, "run", maintain_order=True).agg(
        pl.exclude(*alike, "run").first(), periods=span.otherwise(period.min().cast(pl.String))
    )
    return runs.sort("period", maintain_order=True)
