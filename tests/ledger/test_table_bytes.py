"""Remembering a table's bytes must never give one table the bytes of another."""

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from mhhs.columns import table_bytes
from mhhs.columns.table_bytes import bytes_of, table_in
from tests.model.simulation import simulate

ROWS = {"empty": 0, "small": 10, "middling": 10_000, "large": 200_000}


def numbers(rows, first=0):
    return pl.DataFrame({"n": pl.int_range(first, first + rows, eager=True)})


@pytest.mark.parametrize("rows", ROWS.values(), ids=ROWS)
def test_a_table_is_the_same_after_each_of_two_blocks(rows):
    once = table_in(bytes_of(numbers(rows)))
    assert_frame_equal(once, numbers(rows))
    assert_frame_equal(table_in(bytes_of(once)), numbers(rows))


@pytest.mark.parametrize("rows", ROWS.values(), ids=ROWS)
def test_a_table_made_from_a_remembered_one_has_its_own_bytes(rows):
    changed = table_in(bytes_of(numbers(rows))).with_columns(pl.col("n") + 1)
    assert_frame_equal(table_in(bytes_of(changed)), numbers(rows, first=1))


def test_a_table_that_takes_the_address_of_a_dead_one_has_its_own_bytes():
    addresses = set()
    for first in range(200):
        table = numbers(3, first)
        addresses.add(id(table))
        assert pl.read_ipc_stream(bytes_of(table))["n"][0] == first
    assert len(addresses) < 200


def test_bytes_are_forgotten_with_their_table():
    table = numbers(10)
    bytes_of(table)
    address = id(table)
    assert address in table_bytes._known
    del table
    assert address not in table_bytes._known


def test_two_readers_of_the_same_bytes_do_not_share_a_table():
    data = bytes_of(numbers(3))
    table_in(data).drop_in_place("n")
    assert_frame_equal(table_in(data), numbers(3))


@pytest.mark.slow
@pytest.mark.parametrize("in_a_store", [False, True])
def test_no_processor_changes_a_table_whose_bytes_are_remembered(monkeypatch, in_a_store):
    remember, seen = table_bytes._remember, []

    def remember_and_copy(table, data):
        seen.append((table, table.clone()))
        remember(table, data)

    monkeypatch.setattr(table_bytes, "_remember", remember_and_copy)
    simulate(3, in_a_store=in_a_store)
    assert any(len(table) for table, _ in seen)
    assert [then for now, then in seen if not now.equals(then)] == []
