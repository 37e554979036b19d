"""`mhhs up` goes on from the data folder of an earlier release. See keep_a_folder.py."""

import shutil

import pytest

from mhhs import Client
from mhhs.errors import ServiceError
from mhhs.stack import jars
from mhhs.store import Store
from tests.operations.keep_a_folder import DAY, KEPT, MHHS
from tests.stack.installation import ROOT
from tests.stack.up import Up


@pytest.mark.kafka
def test_release_0_1s_stores_and_snapshots_are_taken_over(mhhs, tmp_path):
    """Partition 0 has its store. Partition 1 has lost it, and needs its snapshot since the log was trimmed."""
    try:
        jars.java(), jars.class_path()
    except ServiceError as error:
        pytest.skip(str(error))
    shutil.unpack_archive(KEPT / "0.1.0.tar.xz", tmp_path, filter="data")
    data = tmp_path / "data"
    next(data.rglob("ledger-1.sqlite")).unlink()
    with Up(MHHS, data, PYTHONPATH=str(ROOT / "processors")) as up:
        up.ready_line()
        assert mhhs("audit", "--kafka", up.kafka).status == 0
        again = Client(up.kafka).run(DAY, "SF")
        assert again.number == 2
        assert mhhs("backup", tmp_path / "copy", "--kafka", up.kafka).status == 0
        up.stop()
    log = (data / "worker-1.log").read_text()
    assert "ledger 1 starts from the snapshot" in log and "ledger 0 starts from" not in log
    assert not list(data.rglob("*.sqlite"))

    assert mhhs("restore", tmp_path / "copy", "--store", tmp_path / "ours").status == 0
    assert mhhs("audit", "--store", tmp_path / "ours").status == 0
    with Store.reading(tmp_path / "ours") as store:
        assert store.runs()["digest"].to_list()[1:] == [again.manifest["digest"]] * 2
