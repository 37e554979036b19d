"""A store's backups. Those that go to or come from a stack are in tests/operations."""

import json
import shutil
from datetime import timedelta
from pathlib import Path

import pytest

from mhhs.backups.writing import BackupWriter
from mhhs.store import Store
from mhhs.store.backup import back_up
from tests.market import DAY

pytestmark = pytest.mark.slow

NEXT_DAY = DAY + timedelta(1)
FIRST = [("2025-01-15/SF-1", "0.048000")]
BOTH = [*FIRST, ("2025-01-16/SF-1", "0.096000")]
MPAN = "1200000000001"


@pytest.fixture
def copy(analyst, tmp_path) -> Path:
    """A backup of the first morning. The second morning's files have come since."""
    analyst.market.meter("1")
    analyst.settle("--out", analyst.out, "--derive-load-shapes")
    back_up(analyst.store, tmp_path / "copy")
    analyst.market.send(MPAN, "2", day=NEXT_DAY)
    analyst.market.run(day=NEXT_DAY)
    analyst.arrive()
    return tmp_path / "copy"


def inodes(folder: Path) -> dict[str, int]:
    return {str(file.relative_to(folder)): file.stat().st_ino for file in folder.rglob("*") if file.is_file()}


def restored_runs(analyst, mhhs, copy):
    shutil.rmtree(analyst.store)
    assert mhhs("restore", copy, "--store", analyst.store).status == 0
    assert mhhs("audit", "--store", analyst.store).status == 0
    return analyst.runs()


def spoil(file: Path) -> None:
    file.write_bytes(bytes(byte ^ 1 for byte in file.read_bytes()))


def test_a_restored_store_takes_in_again_only_what_came_after_the_backup(analyst, mhhs, copy):
    analyst.settle("--out", analyst.out)
    assert restored_runs(analyst, mhhs, copy) == FIRST
    assert "Options: --derive-load-shapes" in mhhs("status", "--store", analyst.store).out
    assert "holds run 2025-01-16/SF-1 of another settlement" in analyst.settle("--out", analyst.out).err
    assert analyst.settle().status == 0
    assert analyst.runs() == BOTH
    assert mhhs("audit", "--store", analyst.store, "--results", analyst.out).status == 0


def test_a_later_backup_copies_only_what_the_folder_lacks_and_drops_what_is_needless(analyst, mhhs, copy, tmp_path):
    assert back_up(analyst.store, copy).copied_bytes == 0
    before = inodes(copy)
    analyst.settle()
    assert "The rest was there already" in mhhs("backup", copy, "--store", analyst.store).out
    lasting = {name: inode for name, inode in before.items() if name.startswith(("results", f"ledger/0/{DAY}"))}
    assert len(lasting) > 2 and lasting.items() <= inodes(copy).items()
    back_up(analyst.store, tmp_path / "whole")
    assert inodes(copy).keys() == inodes(tmp_path / "whole").keys()
    assert restored_runs(analyst, mhhs, copy) == BOTH


def test_a_delivery_during_a_backup_is_left_out_of_it(analyst, mhhs, copy, tmp_path):
    analyst.market.send(MPAN, "3")
    analyst.market.change(MPAN, "2025-01-01", supplier="BRAV")
    back_up(analyst.store, tmp_path / "during", on_cut=analyst.settle)
    assert len(analyst.runs()) > 1
    assert restored_runs(analyst, mhhs, tmp_path / "during") == FIRST


def test_a_backup_that_fails_leaves_the_one_before_it(analyst, mhhs, copy):
    analyst.settle()
    before = inodes(copy)
    spoil(analyst.store / "results/bm_unit_volumes/2025-01-16_SF-1.parquet")
    done = mhhs("backup", copy, "--store", analyst.store)
    assert done.status == 2 and "2025-01-16_SF-1.parquet is missing or damaged, so no backup was made" in done.err
    assert inodes(copy) == before
    assert restored_runs(analyst, mhhs, copy) == FIRST


def test_a_damaged_ledger_is_not_backed_up(analyst, mhhs, copy, tmp_path):
    spoil(next(analyst.store.glob(f"ledger/0/{DAY}/*.piece")))
    assert "is missing or damaged, so no backup" in mhhs("backup", tmp_path / "new", "--store", analyst.store).err
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize("kind", ["piece", "msgpack", "parquet"])
def test_a_damaged_backup_is_refused_and_the_next_one_mends_it(analyst, mhhs, copy, tmp_path, kind):
    spoil(file := next(copy.rglob(f"*.{kind}")))
    assert f"{file} is missing or damaged" in mhhs("restore", copy, "--store", tmp_path / "new").err
    assert not (tmp_path / "new").exists()
    assert back_up(analyst.store, copy).copied_bytes == file.stat().st_size
    assert restored_runs(analyst, mhhs, copy) == FIRST


def test_nothing_is_overwritten(analyst, mhhs, copy, tmp_path):
    mhhs("settle", analyst.inbox, "--store", tmp_path / "theirs")
    for command, complaint in [
        (["restore", copy, "--store", analyst.store], "already holds a store"),
        (["restore", copy, "--store", analyst.inbox], "is not a store, and is not an empty folder"),
        (["backup", analyst.inbox, "--store", analyst.store], "is not an empty folder"),
        (["backup", analyst.store / "copy", "--store", analyst.store], "is within the store"),
        (["backup", copy, "--store", tmp_path / "theirs"], "a backup of another store or stack"),
    ]:
        done = mhhs(*command)
        assert done.status == 2 and complaint in done.err
    with Store.reading(analyst.store) as store, BackupWriter.into(copy, store.memory.identity):
        assert "another backup is being written" in mhhs("backup", copy, "--store", analyst.store).err
    assert restored_runs(analyst, mhhs, copy) == FIRST


@pytest.mark.parametrize("ending", ["", "\r\n"])
def test_an_index_that_names_another_run_is_refused(mhhs, copy, tmp_path, ending):
    index = copy / "backup.json"
    index.write_text(index.read_text().replace("2025-01-15/SF-1", "2025-01-15/RF-1") + ending)
    done = mhhs("restore", copy, "--store", tmp_path / "new")
    assert done.status == 2 and "backup.json is damaged: it does not match its checksum" in done.err
    assert not (tmp_path / "new").exists()


def test_an_index_with_no_checksum_is_added_to_and_restored(analyst, mhhs, copy):
    index = json.loads((copy / "backup.json").read_text())
    del index["sha256"]
    (copy / "backup.json").write_text(json.dumps(index))
    analyst.settle()
    assert mhhs("backup", copy, "--store", analyst.store).status == 0
    assert restored_runs(analyst, mhhs, copy) == BOTH


def test_an_index_cannot_name_a_file_outside_the_store(mhhs, copy, tmp_path):
    index = json.loads((copy / "backup.json").read_text())
    index["host"]["results"][0][0] = "../../elsewhere.parquet"
    (copy / "backup.json").write_text(json.dumps(index))
    assert "backup.json is damaged" in mhhs("restore", copy, "--store", tmp_path / "new").err
