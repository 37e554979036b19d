"""Readings as spans of consecutive periods: the form in which they wait to be played."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from mhhs.columns.arrays import Ints, lists
from mhhs.formats.fields import FIRST_YEAR, INSTANT, LAST_YEAR
from mhhs.rules.days import MINUTE, day_start
from mhhs.rules.parameters import Parameters


@dataclass(frozen=True)
class ReadingRows:
    """Usable rows of readings. A row's *head* is all its cells but its period and value, which many rows share."""

    head: Ints
    """The row's place in a table of heads."""
    line: Ints
    end: Ints
    wh: Ints

    def __len__(self) -> int:
        return len(self.head)

    def spans(self, heads: pl.DataFrame, parameters: Parameters) -> pl.DataFrame:
        """A row a span: its head, first `line`, `first_end`, `minutes` and the list `wh`."""
        step = self._steps(heads["minutes"], parameters)
        starts_span = np.ones(len(self), np.bool_)
        np.not_equal(self.end[1:] - step[1:], self.end[:-1], out=starts_span[1:])
        starts_span[1:] |= (self.head[1:] != self.head[:-1]) | (step[1:] != step[:-1])
        starts = np.flatnonzero(starts_span)
        return heads[self.head[starts]].with_columns(
            line=np.minimum.reduceat(self.line, starts),
            first_end=pl.Series(self.end[starts]).cast(INSTANT),
            minutes=(step[starts] // MINUTE).astype(np.int32),
            wh=lists(pl.Series(self.wh), np.diff(starts, append=len(self))),
        )

    def _steps(self, stated: pl.Series, parameters: Parameters) -> Ints:
        """Each row's duration. Where its head states none, it is that of the row's settlement day."""
        first, last = date(FIRST_YEAR - 1, 1, 1), date(LAST_YEAR + 1, 1, 1)
        changes = {day for name, _, day in parameters.rows if name == "period_minutes" and day and first < day < last}
        days = [first, *sorted(changes)]
        of_days = np.array([parameters.day(day).step for day in days])
        of_heads = (stated.cast(pl.Int64) * MINUTE).fill_null(0 if changes else int(of_days[0])).to_numpy()
        if len(of_heads) and 0 < of_heads.min() == of_heads.max():
            return np.broadcast_to(of_heads[0], len(self))
        steps: Ints = of_heads[self.head]
        by_day = of_days[np.searchsorted([day_start(day) for day in days[1:]], self.end, side="left")]
        return np.where(steps == 0, by_day, steps)


def spans_of_messages(messages: pl.DataFrame, first_number: int) -> pl.DataFrame:
    """The same for messages that are already whole. Each has a `number`, which keeps it apart from any other."""
    numbered = messages.with_columns(number=pl.int_range(first_number, first_number + pl.len().cast(pl.Int64)))
    spans = numbered.filter(pl.col("spans").list.len() > 0).explode("spans").unnest("spans")
    return spans.with_columns(line="number").filter(pl.col("wh").list.len() > 0)
