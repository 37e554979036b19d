"""Damage that leaves a file readable must not pass for other figures."""

import sqlite3
from contextlib import closing

import polars as pl
import pytest

from mhhs.store import Store
from tests.market import DAY
from tests.settlement.events import cut_off, event

pytestmark = pytest.mark.slow

QUERY = "SELECT sum(mwh) FROM bm_unit_volumes WHERE component = 'C'"


@pytest.fixture
def store(analyst):
    analyst.market.meter("1")
    assert analyst.settle().status == 0
    return analyst.store


def change(store, statement):
    with closing(sqlite3.connect(store / "store.sqlite")) as database, database:
        assert database.execute(statement).rowcount


def flip_a_bit(store, table, keys, at):
    with closing(sqlite3.connect(store / "store.sqlite")) as database, database:
        key, value = database.execute(f"SELECT * FROM {table} WHERE key LIKE ?", [keys]).fetchone()
        value = bytearray(value)
        value[at] ^= 1
        database.execute(f"UPDATE {table} SET value = ? WHERE key = ?", [value, key])


def hide_the_last_key(store, index):
    """The index must fit in one page, whose header counts its keys."""
    with closing(sqlite3.connect(store / "store.sqlite")) as database:
        query = "SELECT (rootpage - 1) * page_size FROM sqlite_master, pragma_page_size WHERE name = ?"
        (page,) = database.execute(query, [index]).fetchone()
    data = bytearray((store / "store.sqlite").read_bytes())
    data[page + 4] -= 1
    (store / "store.sqlite").write_bytes(data)


def test_results_with_other_figures_are_not_queried_written_out_or_backed_up(analyst, mhhs, store, tmp_path):
    (file,) = store.glob("results/bm_unit_volumes/*")
    pl.read_parquet(file).with_columns(pl.col("mwh").fill_null(0) + 1).write_parquet(file)
    for command in (["sql", QUERY], ["backup", tmp_path / "copy"], ["settle", analyst.inbox, "--out", analyst.out]):
        done = mhhs(*command, "--store", store)
        assert done.status == 2 and f"{file} is missing or damaged" in done.err


def test_a_restored_store_has_the_checksums_of_its_results(mhhs, store, tmp_path):
    mhhs("backup", tmp_path / "copy", "--store", store)
    mhhs("restore", tmp_path / "copy", "--store", restored := tmp_path / "restored")
    assert "0.048000" in mhhs("sql", QUERY, "--store", restored).out
    (file,) = restored.glob("results/bm_unit_volumes/*")
    pl.read_parquet(file).head(1).write_parquet(file)
    assert f"{file} is missing or damaged" in mhhs("sql", QUERY, "--store", restored).err


@pytest.mark.parametrize(
    "damage",
    [
        f"value = CAST(replace(value, '\"{DAY}\":', '\"2025-09-15\":') AS BLOB)",
        "value = substr(value, 2)",
        "value = CAST(replace(value, 'identity', x'ff') AS BLOB)",
        "key = 'memorx'",
    ],
    ids=["another day", "not JSON", "not UTF-8", "lost"],
)
def test_a_damaged_list_of_the_ledgers_files_stops_a_delivery_and_costs_no_file(analyst, store, damage):
    change(store, f"UPDATE own SET {damage} WHERE key = 'memory'")
    pieces = {*store.rglob("*.piece")}
    analyst.market.run()
    done = analyst.settle()
    assert done.status == 2 and "store.sqlite is damaged" in done.err
    assert {*store.rglob("*.piece")} == pieces


def test_a_damaged_copy_of_a_disconnection_list_is_not_read_with_the_next(analyst, store):
    event(analyst.market)
    cut_off(analyst.market, usual="5", actual="1")
    assert "disconnections-02.csv" in analyst.settle().out
    change(store, "UPDATE own SET value = CAST(replace(value, 'T18', 'T19') AS BLOB) WHERE key LIKE 'disconnections/%'")
    cut_off(analyst.market, usual="5", actual="1")
    done = analyst.settle()
    assert done.status == 2 and "its copy of disconnections-02.csv does not match its checksum" in done.err


@pytest.mark.parametrize(
    ("table", "keys", "at"),
    [
        ("run_state", "standing/%", 0),
        ("run_state", "standing/%", -9),
        ("own", "runs", 0),
        ("own", "runs", -9),
        ("own", "history/tallies", 0),
        ("own", "disconnections/%", -9),
        ("own", "results/sha256/%", -9),
    ],
)
def test_a_damaged_value_does_not_replace_its_copy_in_a_backup(analyst, mhhs, store, tmp_path, table, keys, at):
    event(analyst.market)
    cut_off(analyst.market, usual="5", actual="1")
    analyst.settle()
    copy = tmp_path / "copy"
    assert mhhs("backup", copy, "--store", store).status == 0
    before = {file: file.read_bytes() for file in copy.rglob("*.*") if file.is_file()}
    flip_a_bit(store, table, keys, at)
    done = mhhs("backup", copy, "--store", store)
    assert done.status == 2 and "damaged" in done.err and str(store) in done.err
    assert {file: file.read_bytes() for file in copy.rglob("*.*") if file.is_file()} == before


def test_a_run_names_the_stored_value_that_is_damaged(mhhs, store):
    flip_a_bit(store, "run_state", "volumes/%", -9)
    done = mhhs("trigger", DAY, "R1", "--store", store)
    assert done.status == 2 and 'the stored value "volumes/2025-01-15" is damaged' in done.err


def test_a_database_with_a_damaged_key_is_not_backed_up(mhhs, store, tmp_path):
    file = store / "store.sqlite"
    file.write_bytes(file.read_bytes().replace(b"count/runs", b"count/rums", 1))
    done = mhhs("backup", tmp_path / "copy", "--store", store)
    assert done.status == 2 and "store.sqlite is damaged" in done.err
    assert not (tmp_path / "copy").exists()


@pytest.mark.parametrize("index", ["sqlite_autoindex_run_state_1", "run_state_keys_again"])
def test_a_value_that_an_index_has_lost_is_not_taken_to_be_absent(mhhs, store, index):
    hide_the_last_key(store, index)  # the volumes that the next run is compared with
    done = mhhs("trigger", DAY, "R1", "--store", store)
    assert done.status == 2 and "store.sqlite is damaged: its indexes of run_state disagree" in done.err


@pytest.mark.parametrize("copy", range(3))
def test_damage_to_any_copy_of_a_key_stops_a_run(mhhs, store, copy):
    file, key = store / "store.sqlite", b"count/runs"
    with closing(sqlite3.connect(file)) as database:
        database.execute("VACUUM")  # which leaves the key in its row and in each index alone
    parts = file.read_bytes().split(key)
    assert len(parts) == 4
    file.write_bytes(key.join(parts[: copy + 1]) + key.upper() + key.join(parts[copy + 1 :]))
    done = mhhs("trigger", DAY, "R1", "--store", store)
    assert done.status == 2 and "store.sqlite is damaged" in done.err


def test_a_database_whose_schema_is_not_text_is_called_damaged(analyst, store):
    file = store / "store.sqlite"
    file.write_bytes(file.read_bytes().replace(b"tableinbox", b"table\xe9nbox"))
    done = analyst.settle()
    assert done.status == 2 and "store.sqlite is damaged" in done.err


def test_a_store_with_one_index_of_its_keys_is_read_and_gains_the_other(mhhs, store):
    with closing(sqlite3.connect(store / "store.sqlite")) as database:
        database.executescript("DROP INDEX run_state_keys_again; DROP INDEX own_keys_again")
    assert "0.048000" in mhhs("sql", QUERY, "--store", store).out
    assert mhhs("trigger", DAY, "R1", "--store", store).status == 0
    hide_the_last_key(store, "own_keys_again")
    assert "its indexes of own disagree" in mhhs("sql", QUERY, "--store", store).err


def test_a_store_with_one_index_is_read_after_a_rollback_takes_the_other_away(store):
    with closing(sqlite3.connect(store / "store.sqlite")) as database:
        database.execute("DROP INDEX own_keys_again")
    with Store.writing(store) as opened:
        opened.database.rollback()
        assert opened.own.keys("memory") == ["memory"]


def test_a_store_with_no_checksums_is_read_added_to_and_backed_up(analyst, mhhs, store, tmp_path):
    change(store, "DELETE FROM own WHERE key LIKE 'results/sha256/%'")
    change(
        store, "UPDATE own SET value = CAST(json_remove(CAST(value AS TEXT), '$.sha256') AS BLOB) WHERE key = 'memory'"
    )
    assert "0.048000" in mhhs("sql", QUERY, "--store", store).out
    analyst.market.run(run="R1")
    assert analyst.settle().status == mhhs("backup", tmp_path / "copy", "--store", store).status == 0
    assert analyst.runs() == [("2025-01-15/SF-1", "0.048000"), ("2025-01-15/R1-1", "0.048000")]


@pytest.mark.parametrize(
    ("table", "damage"),
    [
        ("bm_unit_volumes", "UPDATE results SET name = 'bm_unit_volumds'"),
        ("bm_unit_volumes", "UPDATE results SET run = replace(run, 'SF', 'RF')"),
        ("bm_unit_volumes", "DELETE FROM results"),
        ("rejections", "UPDATE results SET delivery = delivery + 64"),
        ("rejections", "DELETE FROM results"),
    ],
)
def test_a_result_that_is_listed_wrongly_is_not_left_out(analyst, mhhs, store, tmp_path, table, damage):
    analyst.market.send("1200000000019", "1")  # not registered
    analyst.settle()
    change(store, f"{damage} WHERE name = '{table}'")
    query = f"SELECT count(*) FROM {table}"
    for command in (["sql", query], ["backup", tmp_path / "copy"], ["settle", analyst.inbox, "--out", analyst.out]):
        done = mhhs(*command, "--store", store)
        assert done.status == 2 and f"store.sqlite is damaged: its record of results/{table}/" in done.err, done.out


def test_a_result_whose_record_is_lost_is_not_deleted_as_a_crashs_leftover(analyst, store):
    (file,) = store.glob("results/bm_unit_volumes/*")
    change(store, "DELETE FROM results WHERE name = 'bm_unit_volumes'")
    (store / "results/.pending").mkdir()
    done = analyst.settle()
    assert done.status == 2 and f"its record of results/bm_unit_volumes/{file.name} is lost" in done.err
    assert file.exists()
