"""Which run a message, block or folder belongs to."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import Any

import polars as pl

from mhhs.columns.arrays import columns_of, dropping
from mhhs.formats.catalogue import frame_schema

RUN_COLUMNS = ("settlement_day", "run", "number")
"""The fields with which every message of a run begins."""


@dataclass(frozen=True)
class RunId:
    settlement_day: date
    run: str
    number: int

    @property
    def name(self) -> str:
        return f"{self.run}-{self.number}"

    @property
    def key(self) -> str:
        return f"{self.settlement_day}/{self.name}"

    def stamped(self, name: str, rows: pl.DataFrame) -> pl.DataFrame:
        """Rows as this run's messages on a topic."""
        schema = frame_schema(name)
        columns = rows.to_dict() | {value.name: value.new_from_index(0, len(rows)) for value in _stamps_of(self)}
        is_strict = name != "defaults"  # release 0.1's lack `shape_flag`
        first, *others = (
            columns[it] if columns[it].dtype == kind else columns[it].cast(kind, strict=is_strict)
            for it, kind in schema.items()
        )
        return first.to_frame().hstack(others)

    @staticmethod
    def of_message(message: Mapping[str, Any]) -> "RunId":
        return RunId(*(message[column] for column in RUN_COLUMNS))

    @staticmethod
    def of(key: str) -> "RunId":
        day, _, name = key.partition("/")
        run, _, number = name.partition("-")
        return RunId(date.fromisoformat(day), run, int(number))


@lru_cache(maxsize=1)
def _stamps_of(run: RunId) -> list[pl.Series]:
    return [pl.Series(column, [getattr(run, column)], frame_schema("manifests")[column]) for column in RUN_COLUMNS]


def by_run(messages: pl.DataFrame, *, include_key: bool = True) -> dict[RunId, pl.DataFrame]:
    named = columns_of(messages, RUN_COLUMNS)
    if len(named) and named[1:].equals(named[:-1]):  # spares a copy
        run = RunId(*named.row(0))
        return {run: messages if include_key else dropping(messages, *RUN_COLUMNS)}
    parts = messages.partition_by(RUN_COLUMNS, as_dict=True, include_key=include_key)
    return {RunId(*run): part for run, part in parts.items()}
