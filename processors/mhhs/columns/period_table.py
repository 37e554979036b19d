"""Figures by period: a frame of keys beside matrices with a row for each key and a column for each period."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import count, starmap

import numpy as np
import polars as pl

from mhhs.columns.arrays import (
    Array,
    Ints,
    Mask,
    columns_of,
    lists,
    repeated,
    rows_at,
    run_starts,
    stretch_starts,
    then_null,
)

_FEW_CELLS, _MANY_ROWS = 1_000, 10_000
_SHORTEST_MEAN_STRETCH = 8


def groups(keys: pl.DataFrame) -> tuple[pl.DataFrame, Ints]:
    """The distinct rows in order of first appearance, and which of them each row is."""
    firsts, group = _firsts_and_groups(keys)
    return keys if len(firsts) == len(keys) else rows_at(keys, firsts), group


def _firsts_and_groups(keys: pl.DataFrame, wanted_from: int = 0) -> tuple[Ints, Ints]:
    """A row before those that are wanted may be put in the wrong group."""
    if len(keys) < 2:
        return np.arange(len(keys)), np.arange(len(keys))
    if len(keys) * keys.width <= _FEW_CELLS:
        return _grouped_one_by_one(keys)
    if len(keys) >= _MANY_ROWS and (starts := stretch_starts(keys, _SHORTEST_MEAN_STRETCH)) is not None:
        firsts, group = _firsts_and_groups(rows_at(keys, starts))
        return starts[firsts], np.repeat(group, np.diff(starts, append=len(keys)))
    firsts, group = _grouped_by(keys.hash_rows())
    if len(firsts) == len(keys) or _each_equals(keys, firsts[group], wanted_from):
        return firsts, group
    # By chance, two different rows have one hash.
    return _grouped_by(keys.with_row_index("_row").select(pl.col("_row").min().over(keys.columns)).to_series())


def _each_equals(keys: pl.DataFrame, others: Ints, start: int) -> bool:
    """Many rows are compared a slice at a time, since finding memory for a copy of them all is slow."""
    return all(
        rows_at(keys, others[first : first + _MANY_ROWS]).equals(keys[first : first + _MANY_ROWS])
        for first in range(start, len(keys), _MANY_ROWS)
    )


def _grouped_by(numbers: pl.Series) -> tuple[Ints, Ints]:
    return _with_firsts(numbers.to_arrow().dictionary_encode().indices.to_numpy().astype(np.int64))


def _grouped_one_by_one(keys: pl.DataFrame) -> tuple[Ints, Ints]:
    """For a few rows this is quicker than the several calls to Polars."""
    rows = list(zip(*(column.to_list() for column in keys.get_columns()), strict=True))
    numbers = dict(zip(dict.fromkeys(rows), count()))
    return _with_firsts(np.fromiter(map(numbers.__getitem__, rows), np.int64, len(rows)))


def _with_firsts(group: Ints) -> tuple[Ints, Ints]:
    return np.flatnonzero(run_starts(np.maximum.accumulate(group))), group


def row_of(keys: pl.DataFrame, table: pl.DataFrame) -> Ints:
    """For each row of `keys`, the first row of `table` that has the same values, or −1. A null equals a null."""
    if keys.is_empty() or table.is_empty():
        return np.full(len(keys), -1)
    firsts, group = _firsts_and_groups(_stacked(columns_of(table, keys.columns), keys).rechunk(), len(table))
    rows: Ints = np.where(firsts < len(table), firsts, -1)[group[len(table) :]]
    return rows


def column_for(keys: pl.DataFrame, table: pl.DataFrame, column: str) -> pl.Series:
    """For each row of `keys`, the table's value, or null. On a few rows a join costs several times as much."""
    return then_null(table[column])[row_of(keys, table)]


def _stacked(upper: pl.DataFrame, lower: pl.DataFrame) -> pl.DataFrame:
    return upper.vstack(lower) if upper.dtypes == lower.dtypes else pl.concat([upper, lower], how="vertical_relaxed")


def by_period(rows: pl.DataFrame, keys: Sequence[str], figure: pl.Expr, periods: int) -> "PeriodTable":
    """Rows that have a `period`, as a table whose `figure` is −1 where there is no row."""
    rows = rows if (within := rows["period"] <= periods).all() else rows.filter(within)
    distinct, group = groups(columns_of(rows, keys))
    matrix = np.full((len(distinct), periods), -1)
    matrix[group, rows["period"].to_numpy() - 1] = rows.select(figure).to_series().to_numpy()
    return PeriodTable(distinct, {"figure": matrix})


def looked_up(keys: pl.DataFrame, table: "PeriodTable") -> Ints:
    """For each row of `keys` and each period, the figure of a table from `by_period`, or −1."""
    return _rows_or(-1, table["figure"], row_of(columns_of(keys, table.keys.columns), table.keys))


def _rows_or(filler: int, matrix: Array, rows: Ints) -> Array:
    """Row −1 is all filler."""
    return np.concatenate([matrix, np.full((1, matrix.shape[1]), filler, matrix.dtype)]).take(rows, axis=0)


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
    owners = keys if len(firsts) == len(keys) else rows_at(keys, owner[firsts])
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
        is_column = condition.meta.is_column()
        met = self.keys[condition.meta.output_name()] if is_column else self.keys.select_seq(condition).to_series()
        return (met.fill_null(False) if met.has_nulls() else met).to_numpy()

    def where(self, condition: pl.Expr | Mask) -> "PeriodTable":
        wanted = self.mask(condition) if isinstance(condition, pl.Expr) else condition
        return self if wanted.all() else self.take(np.flatnonzero(wanted))

    def counted(self) -> "PeriodTable":
        """Without the rows that have no value behind them in any period."""
        return self.where(in_any_period(self["count"]))

    def take(self, rows: Ints) -> "PeriodTable":
        keys = rows_at(self.keys, rows)
        return PeriodTable(keys, {name: matrix.take(rows, axis=0) for name, matrix in self.figures.items()})

    def head(self, rows: int) -> "PeriodTable":
        return PeriodTable(self.keys.head(rows), {name: matrix[:rows] for name, matrix in self.figures.items()})

    def rows_or_zero(self, figure: str, rows: Ints) -> Array:
        """A figure for each of these rows, and zeros for a row of −1."""
        return _rows_or(0, self[figure], rows)

    def with_keys(self, **columns: pl.Expr | pl.Series) -> "PeriodTable":
        new = [it.alias(name) for name, it in columns.items() if isinstance(it, pl.Series) and name not in self.keys]
        keys = self.keys.hstack(new) if len(new) == len(columns) else self.keys.with_columns_seq(**columns)
        return PeriodTable(keys, self.figures)

    def labelled(self, **labels: str | None) -> "PeriodTable":
        """With new keys, each the same text in every row."""
        return self.with_keys(**{name: repeated(name, text, len(self)) for name, text in labels.items()})

    def marked(self, **conditions: pl.Expr) -> "PeriodTable":
        """With a key for each condition, which is then quick to ask about. Null does not meet it."""
        return self.with_keys(**{name: condition.fill_null(False) for name, condition in conditions.items()})

    def with_figures(self, **figures: Array) -> "PeriodTable":
        return PeriodTable(self.keys, self.figures | figures)

    def only(self, *figures: str) -> "PeriodTable":
        return PeriodTable(self.keys, {name: self.figures[name] for name in figures})

    def negated(self) -> "PeriodTable":
        return PeriodTable(self.keys, {name: -matrix for name, matrix in self.figures.items()})

    def summed(self, by: Sequence[str]) -> "PeriodTable":
        """A row for each distinct value of these keys."""
        keys, group = groups(columns_of(self.keys, by))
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
        order = self.keys.to_struct().arg_sort().to_numpy()
        return self if (order[1:] > order[:-1]).all() else self.take(order)

    def total(self, figure: str, condition: pl.Expr | Mask | None = None) -> Ints:
        """A figure's sum in each period, over the keys that meet the condition."""
        wanted = self.mask(condition) if isinstance(condition, pl.Expr) else condition
        matrix = self[figure] if wanted is None else self[figure][wanted]
        total: Ints = matrix.sum(axis=0, dtype=np.int64)
        return total

    def listed(self, present: Mask, *labels: pl.Series, **figures: Array) -> pl.DataFrame:
        """Each key that is present in any period, with a list of those periods, their figures and any labels."""
        owner, index = np.nonzero(present)
        columns = {name: matrix[present].astype(np.int64, copy=False) for name, matrix in figures.items()}
        periods = pl.Series("period", (index + 1).astype(np.int32)).to_frame()
        return nested(self.keys, owner, periods.hstack([*starmap(pl.Series, columns.items()), *labels]))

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
        first, *others = parts
        if not others:
            return first
        if all(part.keys.equals(first.keys) for part in others):
            return PeriodTable(first.keys, {name: reduce(np.add, (it[name] for it in parts)) for name in first.figures})
        return PeriodTable.concatenated(parts).summed(first.keys.columns)


def present(table: PeriodTable | None) -> PeriodTable:
    assert table is not None, "a table that every answer has is missing"
    return table
