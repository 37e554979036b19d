import numpy as np
import polars as pl
import pytest

from mhhs.columns.arrays import offsets, taken_ranges
from mhhs.columns.period_table import column_for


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
