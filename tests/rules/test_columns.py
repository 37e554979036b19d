import numpy as np
import polars as pl
import pytest

from mhhs.columns.arrays import gathered, offsets, ranges, stable_order, taken_ranges
from mhhs.columns.period_table import column_for, groups


@pytest.mark.parametrize("wanted", [0, 5, 3_000])
@pytest.mark.parametrize("longest", [0, 6])
def test_ranges_are_taken_in_the_order_asked_however_many(wanted, longest):
    chance = np.random.default_rng(wanted)
    bounds = offsets(chance.integers(0, longest + 1, 2_000))
    values, rows = chance.integers(-(2**62), 2**62, bounds[-1]), chance.integers(0, 2_000, wanted)
    expected = [value for row in rows for value in values[bounds[row] : bounds[row + 1]]]
    assert taken_ranges(values, bounds, rows).tolist() == expected


def test_a_look_up_takes_the_first_row_that_has_every_key_and_else_null():
    table = pl.DataFrame({"a": ["x", "x", "x", None], "b": [1, 2, 2, 3], "found": ["one", "two", "again", "blank"]})
    keys = pl.DataFrame({"a": ["x", "y", None, "x"], "b": [2, 1, 3, 3]})
    assert column_for(keys, table, "found").to_list() == ["two", None, "blank", None]
    assert column_for(keys, table.clear(), "found").to_list() == [None] * 4


def test_ranges_may_be_long():
    assert ranges(np.array([5, 0, 9]), np.array([70_000, 0, 2])).tolist() == [*range(5, 70_005), 9, 10]


@pytest.mark.parametrize("rows", [[], [2, 3], [0, 1, 4, 5], [5, 0, 3, 3, 1]])
def test_lists_are_gathered_across_chunks(rows):
    parts = [[[0], [1, 1]], [], [[], [3], [4, 4]], [[5]]]
    chunked = pl.concat([pl.Series(part, dtype=pl.List(pl.Int32)) for part in parts], rechunk=False)
    every = [values for part in parts for values in part]
    assert gathered(chunked, np.array(rows, np.uint32)).to_list() == [every[row] for row in rows]


@pytest.mark.parametrize("keys", [[], [0], [7, 3, 7, 3, 0], [-1, 5, -1], [2**60 - 1, 1] * 2, [2**60, 1] * 2])
def test_equal_keys_keep_their_order_whatever_their_size(keys):
    assert stable_order(np.array(keys, np.int64)).tolist() == sorted(range(len(keys)), key=keys.__getitem__)


@pytest.mark.parametrize("stretch", [1, 48])
def test_rows_are_grouped_in_order_of_first_appearance_whether_or_not_they_come_in_stretches(stretch):
    chance = np.random.default_rng(stretch)
    rows = [
        (("x", "y", None)[a], b or None) for a, b in chance.integers(0, 3, (3_000, 2)).tolist() for _ in range(stretch)
    ]
    distinct, group = groups(pl.DataFrame(rows, {"a": pl.String, "b": pl.Int64}, orient="row"))
    assert distinct.rows() == list(dict.fromkeys(rows))
    assert distinct[group].rows() == rows
