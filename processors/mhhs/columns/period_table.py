"""Figures by period: a frame of keys beside matrices with a row for each key and a column for each period."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from mhhs.columns.arrays import Array, Ints, Mask, lists, run_starts, stretch_starts

_MANY_ROWS = 2_000
_SHORTEST_MEAN_STRETCH = 8


def groups(keys: pl.DataFrame) -> tuple[pl.DataFrame, Ints]:
    """The distinct rows in order of first appearance, and which of them each row is."""
    if len(keys) < 2:
        return keys, np.zeros(len(keys), np.int64)
    if len(keys) >= _MANY_ROWS and (starts := stretch_starts(keys, _SHORTEST_MEAN_STRETCH)) is not None:
        distinct, group = groups(keys[starts])
        return distinct, np.repeat(group, np.diff(starts, append=len(keys)))
    first_row = _first_rows(keys)
    is_first = first_row == np.arange(len(keys))
    return keys if is_first.all() else keys[np.flatnonzero(is_first)], (np.cumsum(is_first) - 1)[first_row]


def row_of(keys: pl.DataFrame, table: pl.DataFrame) -> Ints:
    """For each row of `keys`, the first row of `table` that has the same values, or −1. A null equals a null."""
    if keys.is_empty() or table.is_empty():
        return np.full(len(keys), -1)
    first_row = _first_rows(_stacked(table[keys.columns], keys))[len(table) :]
    return np.where(first_row < len(table), first_row, -1)


def column_for(keys: pl.DataFrame, table: pl.DataFrame, column: str) -> pl.Series:
    """For each row of `keys`, the table's value, or null. On a few rows a join costs several times as much."""
    return table[column].extend_constant(None, 1).gather(row_of(keys, table))


def _stacked(upper: pl.DataFrame, lower: pl.DataFrame) -> pl.DataFrame:
    return upper.vstack(lower) if upper.dtypes == lower.dtypes else pl.concat([upper, lower], how="vertical_relaxed")


def _first_rows(keys: pl.DataFrame) -> Ints:
    first_row = keys.with_row_index("_row").select(pl.col("_row").min().over(keys.columns))
    return first_row.to_series().to_numpy().astype(np.int64)


def by_period(rows: pl.DataFrame, keys: Sequence[str], figure: pl.Expr, periods: int) -> "PeriodTable":
    """Rows that have a `period`, as a table whose `figure` is −1 where there is no row."""
    rows = rows if (within := rows["period"] <= periods).all() else rows.filter(within)
    distinct, group = groups(rows[list(keys)])
    matrix = np.full((len(distinct), periods), -1)
    matrix[group, rows["period"].to_numpy() - 1] = rows.select(figure).to_series().to_numpy()
    return PeriodTable(distinct, {"figure": matrix})


def looked_up(keys: pl.DataFrame, table: "PeriodTable") -> Ints:
    """For each row of `keys` and each period, the figure of a table from `by_period`, or −1."""
    matrix: Ints = np.pad(table["figure"], ((0, 1), (0, 0)), constant_values=-1)
    return matrix[row_of(keys[table.keys.columns], table.keys)]


def signed_by_period(keys: pl.DataFrame, rows: pl.DataFrame, figure: pl.Expr, periods: int) -> tuple[Ints, Mask]:
    """For each row of `keys` and each period, a figure that may be negative, or else 0; and whether it has a row."""
    found, known = (looked_up(keys, by_period(rows, keys.columns, it, periods)) for it in (figure, pl.col("period")))
    return found * (known > 0), known > 0


def in_any_period(figure: Array) -> Mask:
    """For each row, whether the figure is anywhere other than zero."""
    return np.asarray(figure.any(axis=1))


def nested(keys: pl.DataFrame, owner: Ints, periods: pl.DataFrame) -> pl.DataFrame:
    """The keys that own a row of `periods`, each with a list of those rows. `owner` is sorted."""
    firsts = np.flatnonzero(run_starts(owner))
    owners = keys if len(firsts) == len(keys) else keys[owner[firsts]]
    return owners.hstack([lists(periods.to_struct(), np.diff(firsts, append=len(owner))).alias("periods")])


@dataclass(frozen=True)
class PeriodTable:
    keys: pl.DataFrame
    figures: dict[str, Array]

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, figure: str) -> Array:
        return self.figures[figure]

    def mask(self, condition: pl.Expr) -> Mask:
        """Whether each key meets the condition. Null does not."""
        met = self.keys.select(condition).to_series()
        return (met & met.is_not_null() if met.has_nulls() else met).to_numpy()

    def where(self, condition: pl.Expr | Mask) -> "PeriodTable":
        wanted = self.mask(condition) if isinstance(condition, pl.Expr) else condition
        return self if wanted.all() else self.take(np.flatnonzero(wanted))

    def counted(self) -> "PeriodTable":
        """Without the rows that have no value behind them in any period."""
        return self.where(in_any_period(self["count"]))

    def take(self, rows: Ints) -> "PeriodTable":
        keys = self.keys[rows] if len(rows) else self.keys.head(0)
        return PeriodTable(keys, {name: matrix.take(rows, axis=0) for name, matrix in self.figures.items()})

    def head(self, rows: int) -> "PeriodTable":
        return PeriodTable(self.keys.head(rows), {name: matrix[:rows] for name, matrix in self.figures.items()})

    def rows_or_zero(self, figure: str, rows: Ints) -> Array:
        """A figure for each of these rows, and zeros for a row of −1."""
        matrix: Array = np.pad(self[figure], ((0, 1), (0, 0)))[rows]
        return matrix

    def with_keys(self, **columns: pl.Expr | pl.Series) -> "PeriodTable":
        return PeriodTable(self.keys.with_columns(**columns), self.figures)

    def with_figures(self, **figures: Array) -> "PeriodTable":
        return PeriodTable(self.keys, self.figures | figures)

    def only(self, *figures: str) -> "PeriodTable":
        return PeriodTable(self.keys, {name: self.figures[name] for name in figures})

    def negated(self) -> "PeriodTable":
        return PeriodTable(self.keys, {name: -matrix for name, matrix in self.figures.items()})

    def summed(self, by: Sequence[str]) -> "PeriodTable":
        """A row for each distinct value of these keys."""
        keys, group = groups(self.keys[list(by)])
        if len(keys) == len(self):
            return PeriodTable(keys, self.figures)
        sums = {name: np.zeros((len(keys), m.shape[1]), m.dtype) for name, m in self.figures.items()}
        widths = {matrix.shape[1] for matrix in sums.values()}
        places = {width: (group[:, None] * width + np.arange(width)).ravel() for width in widths}
        for name, matrix in self.figures.items():
            np.add.at(sums[name].reshape(-1), places[matrix.shape[1]], matrix.ravel())
        return PeriodTable(keys, sums)

    def sorted(self) -> "PeriodTable":
        if len(self) < 2:
            return self
        return self.take(self.keys.select(pl.arg_sort_by(self.keys.columns)).to_series().to_numpy())

    def total(self, figure: str, condition: pl.Expr | None = None) -> Ints:
        """A figure's sum in each period, over the keys that meet the condition."""
        matrix = self[figure] if condition is None else self[figure][self.mask(condition)]
        total: Ints = matrix.sum(axis=0, dtype=np.int64)
        return total

    def listed(self, present: Mask, *labels: pl.Series, **figures: Array) -> pl.DataFrame:
        """Each key that is present in any period, with a list of those periods, their figures and any labels."""
        owner, index = np.nonzero(present)
        columns = {name: matrix[present].astype(np.int64, copy=False) for name, matrix in figures.items()}
        periods = pl.DataFrame({"period": (index + 1).astype(np.int32), **columns})
        return nested(self.keys, owner, periods.hstack(list(labels)))

    @staticmethod
    def of_messages(messages: pl.DataFrame, periods: int, **fields: str) -> "PeriodTable":
        """What `listed` was made from, with these of the periods' fields. Unless named, `count` is 1 for each."""
        owner = np.repeat(np.arange(len(messages)), messages["periods"].list.len().to_numpy())
        rows = messages["periods"].explode(empty_as_null=False).struct.unnest()
        figures = {name: np.zeros((len(messages), periods), np.int64) for name in ("count", *fields)}
        for name, matrix in figures.items():
            matrix[owner, rows["period"].to_numpy() - 1] = rows[fields[name]].to_numpy() if name in fields else 1
        return PeriodTable(messages.drop("periods"), figures)

    @staticmethod
    def concatenated(parts: Sequence["PeriodTable"]) -> "PeriodTable":
        if len(parts) == 1:
            return parts[0]
        figures = {name: np.concatenate([part[name] for part in parts]) for name in parts[0].figures}
        return PeriodTable(pl.concat([part.keys for part in parts], how="diagonal"), figures)

    @staticmethod
    def merged(parts: Sequence["PeriodTable"]) -> "PeriodTable":
        """The sum of several tables, key by key. The keys of each are distinct."""
        return parts[0] if len(parts) == 1 else PeriodTable.concatenated(parts).summed(parts[0].keys.columns)


def present(table: PeriodTable | None) -> PeriodTable:
    assert table is not None, "a table that every answer has is missing"
    return table
