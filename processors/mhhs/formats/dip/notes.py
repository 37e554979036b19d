"""What the schemas have no place for. It goes in each payload's subText."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc

from mhhs.columns.arrays import Array, Ints, Mask, run_starts
from mhhs.formats.dip.json_columns import Column, distinct, texts


class Notes(NamedTuple):
    payloads: Ints
    """The payload that each sentence is about."""
    sentences: Column


class StandIns:
    """Values that the schema allows, for items that are unknown or that were rejected for being what they are.

    The DIP refuses a message that breaks its schema, and then the sender would never hear of the rejection.
    """

    def __init__(self, payloads: Ints) -> None:
        """`payloads` says which payload each row of the columns belongs to."""
        self._payloads = payloads
        self._rows: list[Ints] = []
        self._sentences: list[Column] = []

    def note(self, item: str, true: Column, replaced: Mask, spelt: Callable[[Any], Any] = lambda value: value) -> None:
        if not replaced.any():
            return
        rows = np.flatnonzero(replaced)
        rows = rows[run_starts(self._payloads[rows], distinct(true.filter(replaced))[1])]

        def sentence(value: Any) -> str:
            return f"{item} is a stand-in for {'an unknown value' if value is None else repr(spelt(value))}."

        self._rows.append(rows)
        self._sentences.append(texts(sentence, true.take(rows)))

    def one_of(self, item: str, true: Column, allowed: Sequence[str], stand_in: str) -> Column:
        is_allowed = pc.is_in(true, pa.array(allowed, true.type))
        self.note(item, true, ~is_allowed.to_numpy(zero_copy_only=False))
        return pc.if_else(is_allowed, true, pa.scalar(stand_in, true.type))

    def known(self, item: str, true: Column, stand_in: str | Column) -> Column:
        self.note(item, true, true.is_null().to_numpy(zero_copy_only=False))
        return true.fill_null(stand_in)

    @property
    def notes(self) -> Notes:
        rows = np.concatenate([np.zeros(0, np.int64), *self._rows])
        order = np.argsort(rows, kind="stable")
        return Notes(self._payloads[rows[order]], _end_to_end(self._sentences).take(order))


def gathered(notes: Sequence[Notes], payloads: int) -> tuple[Column, Ints]:
    """The sentences by payload, each once, and the bounds of each payload's."""
    owners = np.concatenate([some.payloads for some in notes])
    sentences = _end_to_end([some.sentences for some in notes])
    kept = first_of_each(owners, distinct(sentences)[1])
    kept = kept[np.argsort(owners[kept], kind="stable")]
    return sentences.take(kept), np.searchsorted(owners[kept], np.arange(payloads + 1))


def first_of_each(owners: Ints, *columns: Array) -> Ints:
    """The rows that do not repeat an earlier row of the same owner."""
    rows = np.flatnonzero(run_starts(owners, *columns))
    owners, first = owners[rows], columns[0][rows]
    if ((np.diff(owners) > 0) | (np.diff(owners) == 0) & (np.diff(first) > 0)).all():
        return rows
    changes = pl.DataFrame([owners, *(column[rows] for column in columns)], orient="col")
    return rows.compress(changes.select(pl.struct(pl.all()).is_first_distinct()).to_series().to_numpy())


def _end_to_end(sentences: Sequence[Column]) -> Column:
    return pa.concat_arrays([pa.array([], pa.large_string()), *sentences])
