"""What the live console shows, and the JSON API serves."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Protocol

import polars as pl

from mhhs.formats.catalogue import frame_schema
from mhhs.formats.fields import INSTANT

MOST_DEAD_LETTERS = 100

_COLUMNS: dict[str, dict[str, pl.DataType | type[pl.DataType]]] = {
    "periods": {
        "settlement_day": pl.Date,
        "minutes": pl.Int32,
        "period": pl.Int32,
        "import_wh": pl.Int64,
        "export_wh": pl.Int64,
        "values": pl.Int64,
    },
    "coverage": {
        "settlement_day": pl.Date,
        "supplier": pl.String,
        "data_service": pl.String,
        "expected": pl.Int64,
        "received": pl.Int64,
    },
    "upcoming-runs": {"settlement_day": pl.Date, "run": pl.String, "run_at": INSTANT, "id": pl.String},
    "open-runs": {"settlement_day": pl.Date, "run": pl.String, "number": pl.Int32, "progress": pl.String},
    "lag": {"group": pl.String, "topic": pl.String, "workers": pl.Int32, "lag": pl.Int64},
    "dead-letters": {
        "received_at": INSTANT,
        "topic": pl.String,
        "partition": pl.Int32,
        "offset": pl.Int64,
        "cause": pl.String,
    },
}
_OUTPUTS = {"runs": "manifests", "events": "dce_assessments"}
TABLES = (*_COLUMNS, *_OUTPUTS)


def table_schema(name: str) -> pl.Schema:
    return frame_schema(_OUTPUTS[name]) if name in _OUTPUTS else pl.Schema(_COLUMNS[name])


@dataclass(frozen=True)
class StackFigures:
    """The state of a running stack at about one instant."""

    taken_at: datetime
    tables: dict[str, pl.DataFrame] = field(default_factory=dict)
    """Any of `TABLES`, each in the order in which it is shown."""
    tallies: dict[str, int] = field(default_factory=dict)
    """What the ledger has done so far: messages, periods, held, superseded, rejected and reactive."""
    warnings: list[str] = field(default_factory=list)
    """What could not be measured this time, and so is absent or older than the rest."""

    def table(self, name: str) -> pl.DataFrame:
        return self.tables[name] if name in self.tables else pl.DataFrame(schema=table_schema(name))


class FigureSource(Protocol):
    def figures(self, table: str | None = None) -> StackFigures:
        """The latest of every table, or at least of this one. Called from several threads; may raise ServiceError."""
