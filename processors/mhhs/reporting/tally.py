"""Sums over more rows than fit in memory."""

from collections.abc import Callable, Sequence
from typing import Any

import polars as pl

_WAITING_ROWS = 50_000
_WAITING_MESSAGES = 2_000
_WAITING_FRAMES = 200


class Tally:
    """Sums columns by keys, and keeps the first value of each example column. Its size is that of the result.

    `rows_of` makes its rows from messages.
    """

    def __init__(
        self,
        keys: Sequence[str],
        sums: Sequence[str],
        examples: Sequence[str] = (),
        rows_of: Callable[[pl.DataFrame], pl.DataFrame] = lambda messages: messages,
    ) -> None:
        self._keys, self._sums, self._examples, self._rows_of = keys, sums, examples, rows_of
        self._frames: list[pl.DataFrame] = []
        self._messages: list[pl.DataFrame] = []
        self._waiting_rows = 0

    def add(self, rows: pl.DataFrame) -> None:
        self._take_messages()
        self._frames.append(rows[[*self._keys, *self._sums, *self._examples]])
        self._waiting_rows += rows.height
        if self._waiting_rows > _WAITING_ROWS or len(self._frames) > _WAITING_FRAMES:
            self._fold()

    def add_messages(self, messages: pl.DataFrame) -> None:
        """A few wait for more, since making rows has a fixed cost, and the tally may never be read."""
        self._messages.append(messages)
        if sum(map(len, self._messages)) > _WAITING_MESSAGES or len(self._messages) > _WAITING_FRAMES:
            self._take_messages()

    def frame(self) -> pl.DataFrame:
        """In the order first seen. A sum of nothing but nulls is null."""
        self._take_messages()
        if self._waiting_rows:
            self._fold()
        return self._frames[0] if self._frames else pl.DataFrame()

    def rows(self) -> list[dict[str, Any]]:
        return self.frame().to_dicts()

    def _take_messages(self) -> None:
        if messages := self._messages:
            self._messages = []
            self.add(self._rows_of(pl.concat(messages)))

    def _fold(self) -> None:
        sums = [pl.when(pl.col(name).count() > 0).then(pl.col(name).sum()) for name in self._sums]
        examples = [pl.col(name).first() for name in self._examples]
        self._frames = [pl.concat(self._frames).group_by(self._keys, maintain_order=True).agg(*sums, *examples)]
        self._waiting_rows = 0


def by_period(messages: pl.DataFrame, *columns: str) -> pl.DataFrame:
    return messages.select(*columns, "periods").explode("periods").drop_nulls("periods").unnest("periods")
