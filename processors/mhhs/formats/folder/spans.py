"""Readings as spans of consecutive periods: the form in which they wait to be played."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from mhhs.columns.arrays import Array, Ints, lists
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

    @property
    def often_go_back(self) -> bool:
        """In time, within a head, as in a file that has the newest first. Each such row would begin a span."""
        same_head = self.head[1:] == self.head[:-1]
        return bool(np.count_nonzero(same_head & (self.end[1:] < self.end[:-1])) > np.count_nonzero(~same_head))

    def spans(self, heads: pl.DataFrame, parameters: Parameters) -> pl.DataFrame:
        step = self._steps(heads["minutes"], parameters)
        starts_span = np.ones(len(self), np.bool_)
        np.not_equal(self.end[1:] - step[1:], self.end[:-1], out=starts_span[1:])
        starts_span[1:] |= (self.head[1:] != self.head[:-1]) | (step[1:] != step[:-1])
        starts = np.flatnonzero(starts_span)
        lines, lengths = np.minimum.reduceat(self.line, starts), np.diff(starts, append=len(self))
        return spans_of(heads[self.head[starts]], lines, self.end[starts], step[starts], self.wh, lengths)

    def _steps(self, stated: pl.Series, parameters: Parameters) -> Ints:
        """Each row's duration. Where its head states none, it is that of the row's settlement day."""
        if step := only_step(stated, parameters):
            return np.broadcast_to(step, len(self))
        changes, of_days = _lengths_of_days(parameters)
        steps: Ints = (stated.cast(pl.Int64) * MINUTE).fill_null(0).to_numpy()[self.head]
        return np.where(steps == 0, of_days[np.searchsorted(changes, self.end, side="left")], steps)


def spans_of(
    heads: pl.DataFrame, line: Ints, first_end: Ints, step: Ints | int, wh: Array, lengths: Ints
) -> pl.DataFrame:
    """A row a span: its head, first `line`, `first_end`, `minutes` and the list `wh`."""
    return heads.with_columns_seq(
        line=line,
        first_end=pl.Series(first_end).cast(INSTANT),
        minutes=np.full(len(heads), step // MINUTE, np.int32),
        wh=lists(pl.Series(wh), lengths),
    )


def only_step(stated: pl.Series, parameters: Parameters) -> int | None:
    """The duration of every period of heads with these minutes, if there can be only one."""
    changes, of_days = _lengths_of_days(parameters)
    steps = (stated.cast(pl.Int64) * MINUTE).fill_null(0 if changes else int(of_days[0])).to_numpy()
    return int(steps[0]) if len(steps) and 0 < steps.min() == steps.max() else None


def _lengths_of_days(parameters: Parameters) -> tuple[list[int], Ints]:
    """The instants at which the length of a period is set anew, and the length before the first and after each."""
    first, last = date(FIRST_YEAR - 1, 1, 1), date(LAST_YEAR + 1, 1, 1)
    days = sorted({day for name, _, day in parameters.rows if name == "period_minutes" and day and first < day < last})
    return [*map(day_start, days)], np.array([parameters.day(day).step for day in (first, *days)])


def spans_of_messages(messages: pl.DataFrame, first_number: int) -> pl.DataFrame:
    """The same for messages that are already whole. Each has a `number`, which keeps it apart from any other."""
    numbered = messages.with_columns(number=pl.int_range(first_number, first_number + pl.len().cast(pl.Int64)))
    spans = numbered.filter(pl.col("spans").list.len() > 0).explode("spans").unnest("spans")
    return spans.with_columns(line="number").filter(pl.col("wh").list.len() > 0)
