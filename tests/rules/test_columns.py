import numpy as np
import polars as pl
import pytest

from mhhs.columns import period_table
from mhhs.columns.arrays import (
    add_to_ranges,
    distinct,
    gathered,
    may_have_twin,
    numbered,
    offsets,
    ranges,
    stable_order,
    taken_ranges,
    translated,
)
from mhhs.columns.period_table import PeriodTable, column_for, groups, row_of


@pytest.mark.parametrize("wanted", [0, 5, 3_000])
@pytest.mark.parametrize("longest", [0, 6])
def test_ranges_are_taken_in_the_order_asked_however_many(wanted, longest):
    chance = np.random.default_rng(wanted)
    bounds = offsets(chance.integers(0, longest + 1, 2_000))
    values, rows = chance.integers(-(2**62), 2**62, bounds[-1]), chance.integers(0, 2_000, wanted)
    expected = [value for row in rows for value in values[bounds[row] : bounds[row + 1]]]
    assert taken_ranges(values, bounds, rows).tolist() == expected


def test_ranges_that_mostly_follow_on_are_taken_too():
    chance = np.random.default_rng(0)
    bounds = offsets(chance.integers(0, 4, 3_000))
    values, rows = np.arange(bounds[-1]), np.array([*range(1_000, 3_000), 7, 7, *range(500)])
    assert taken_ranges(values, bounds, rows).tolist() == [it for row in rows for it in range(*bounds[row : row + 2])]


@pytest.mark.parametrize("counts", [[], [0], [3, 0, 2], [70_000, 0, 0, 5, 40_000, 0], [48] * 2_000])
@pytest.mark.parametrize("sign", [1, -1])
def test_values_are_added_to_their_ranges_however_they_overlap(counts, sign):
    chance, bounds = np.random.default_rng(0), offsets(np.array(counts, np.int64))
    starts, values = chance.integers(0, 9, len(counts)), chance.integers(-(2**50), 2**50, bounds[-1])
    totals, expected = np.zeros((2, 70_010), np.int64)
    for start, first, count in zip(starts, bounds, counts, strict=False):
        expected[start : start + count] += sign * values[first : first + count]
    add_to_ranges(totals, starts, bounds, values, sign)
    assert (totals == expected).all()


@pytest.mark.parametrize("keys", [[], [4], [5, 2, 5, 9, 2], [2**62, -1, 2**62], [9, 2**40, 0] * 900, range(3_000)])
def test_keys_are_numbered_as_numpy_would(keys):
    values, firsts, which = np.unique(keys := np.array(keys, np.int64), return_index=True, return_inverse=True)
    assert [it.tolist() for it in (distinct(keys), *numbered(keys))] == [it.tolist() for it in (values, firsts, which)]


@pytest.mark.parametrize("rows", [0, 1, 2, 3_000])
def test_every_row_that_has_a_twin_is_found(rows):
    chance = np.random.default_rng(rows)
    keys = pl.DataFrame({"a": chance.integers(0, 900, rows), "b": chance.integers(0, 3, rows)})
    keys = keys.with_columns(pl.col("b").replace(0, None).cast(pl.String))
    assert may_have_twin(keys).tolist() == keys.is_duplicated().to_list()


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


@pytest.mark.parametrize(
    "keys", [[], [0], [7, 3, 7, 3, 0], [-1, 5, -1], [2**60 - 1, 1] * 2, [2**60, 1] * 2, [5, 1, 3] * 900]
)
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


def mixed_keys(seed):
    """Chunks with and without nulls, which hide different values. Some texts are too long to lie in their views."""
    chance, chunks = np.random.default_rng(seed), []
    texts = pl.Series(["", "a", "B", "a,", "é", "a text of more than twelve bytes"])
    for nulls in (0, 0.3, 1, 0.3):
        columns = {"text": texts[chance.integers(0, 6, 80)], "flag": chance.random(80) < 0.5}
        rows = pl.DataFrame(columns | {"number": chance.integers(-1, 2, 80), "other": texts[chance.integers(0, 2, 80)]})
        chunks.append(rows.select(pl.when(pl.Series(chance.random(80) >= nulls)).then(it) for it in rows.columns)[3:])
    return pl.concat(chunks, rechunk=False)


@pytest.mark.parametrize("hashes", ["as they are", "all alike", "of one column"])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("few_cells", [0, 10_000])
def test_rows_are_grouped_and_found_exactly_even_if_their_hashes_clash(seed, hashes, few_cells, monkeypatch):
    monkeypatch.setattr(period_table, "_FEW_CELLS", few_cells)
    monkeypatch.setattr(period_table, "_MANY_ROWS", 7 * 100**seed)
    if hashes != "as they are":
        monkeypatch.setattr(pl.DataFrame, "hash_rows", lambda rows: rows["text"].hash() * (hashes != "all alike"))
    keys, table = mixed_keys(seed), mixed_keys(seed + 10)[::3]
    found, group = groups(keys)
    assert found.rows() == list(dict.fromkeys(keys.rows()))
    assert found[group].rows() == keys.rows()
    listed = table.rows()
    assert row_of(keys, table).tolist() == [listed.index(row) if row in listed else -1 for row in keys.rows()]


@pytest.mark.parametrize("seed", range(3))
def test_keys_are_sorted_column_by_column_with_nulls_first_since_digests_depend_on_it(seed):
    keys, _ = groups(mixed_keys(seed))
    table = PeriodTable(keys, {"row": np.arange(len(keys))[:, None]}).sorted()
    assert table.keys.rows() == sorted(keys.rows(), key=lambda row: [(it is not None, it) for it in row])
    assert keys[table["row"][:, 0]].equals(table.keys)


@pytest.mark.parametrize(("other", "sums"), [("ab", [11, 22]), ("ba", [21, 12]), ("bc", [1, 12, 20])])
def test_tables_are_merged_key_by_key_whatever_their_order(other, sums):
    def table(keys, *wh):
        return PeriodTable(pl.DataFrame({"key": list(keys)}), {"wh": np.array(wh)[:, None]})

    assert PeriodTable.merged([table("ab", 1, 2), table(other, 10, 20)])["wh"][:, 0].tolist() == sums


def test_null_does_not_meet_a_condition():
    table = PeriodTable(pl.DataFrame({"a": [True, None, False]}), {})
    assert table.mask(pl.col("a")).tolist() == [True, False, False]
    assert table.marked(b=~pl.col("a")).mask(pl.col("b")).tolist() == [False, False, True]


@pytest.mark.parametrize("texts", [[], ["E"], [None], ["I", "?", None, "", "E"]])
def test_a_text_with_no_translation_is_null(texts):
    meanings, rows = {"I": "AI", "E": "AE"}, pl.DataFrame({"text": texts}, {"text": pl.String})
    assert rows.with_columns(it=translated(pl.col("text"), meanings))["it"].to_list() == [*map(meanings.get, texts)]
