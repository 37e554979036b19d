"""The read-only JSON API: the console's tables, a page at a time."""

from collections.abc import Mapping
from datetime import date
from typing import Any
from urllib.parse import urlencode

import polars as pl

from mhhs.errors import InputError
from mhhs.monitoring.figures import TABLES, StackFigures

ROOT = "/api/v1"
DEFAULT_LIMIT, HIGHEST_LIMIT = 100, 1000


def index(figures: StackFigures) -> dict[str, Any]:
    return _freshness(figures) | {"tallies": figures.tallies, "tables": {name: f"{ROOT}/{name}" for name in TABLES}}


def page(figures: StackFigures, name: str, query: Mapping[str, str]) -> dict[str, Any]:
    """The rows that match every `column=value` of the query, from `offset`, at most `limit` of them."""
    offset = _whole_number(query, "offset", default=0, lowest=0, highest=2**31)
    limit = _whole_number(query, "limit", default=DEFAULT_LIMIT, lowest=1, highest=HIGHEST_LIMIT)
    rows = figures.table(name)
    for column, wanted in query.items():
        if column not in ("offset", "limit"):
            rows = rows.filter(_matching(rows.schema, column, wanted))
    following = f"{ROOT}/{name}?{urlencode({**query, 'offset': offset + limit})}"
    return _freshness(figures) | {
        "total": rows.height,
        "next": following if offset + limit < rows.height else None,
        "rows": rows.slice(offset, limit).to_dicts(),
    }


def day(parameter: str, text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise InputError(f"{parameter} must be a date such as 2025-10-26, not {text!r}.") from None


def _freshness(figures: StackFigures) -> dict[str, Any]:
    return {"taken_at": figures.taken_at, "warnings": figures.warnings}


def _whole_number(query: Mapping[str, str], name: str, *, default: int, lowest: int, highest: int) -> int:
    text = query.get(name, str(default))
    if not (text.isdecimal() and len(text) <= len(str(highest)) and lowest <= int(text) <= highest):
        raise InputError(f"{name} must be a whole number from {lowest} to {highest}, not {text!r}.")
    return int(text)


def _matching(schema: pl.Schema, column: str, wanted: str) -> pl.Expr:
    filters = [name for name, kind in schema.items() if kind in (pl.String, pl.Date, pl.Int32)]
    if column not in filters:
        raise InputError(f"{column!r} is not a parameter here. Use offset, limit, {', '.join(filters)}.")
    if schema[column] == pl.Date:
        return pl.col(column) == day(column, wanted)
    return pl.col(column).cast(pl.String) == pl.lit(wanted)
