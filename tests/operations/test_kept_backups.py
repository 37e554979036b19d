"""Each release's store, ledger log, run state and messages must still be read. See keep_a_backup.py."""

from importlib.metadata import version

import pytest

from mhhs import Client
from mhhs.analysis.audit import audit
from mhhs.store import Store
from mhhs.streaming.client.remote import Remote
from mhhs.streaming.operations.restore import restore
from tests.operations.keep_a_backup import KEPT, PORTFOLIO


def test_this_release_has_kept_a_backup():
    assert (KEPT / version("mhhs")).is_dir()


@pytest.mark.parametrize("folder", sorted(KEPT.glob("[0-9]*")), ids=lambda folder: folder.name)
def test_an_earlier_releases_runs_are_confirmed_and_made_again(folder, new_rig):
    with new_rig(partitions=1) as rig:
        restore(rig.cluster, folder)
        rig.start_workers(1)
        source, client = Remote(rig.settings).source(), Client(rig.settings)
        assert [audit(source.as_of(run)).confirmed for run in source.manifests()] == [True, True]
        *_, last = client.runs(wait_s=0)
        again = client.run(PORTFOLIO.first_day, "RF")
        assert (again.number, again.manifest["digest"]) == (2, last.manifest["digest"])
        assert again.report("bm_unit_volumes")["periods"].equals(last.report("bm_unit_volumes")["periods"])


@pytest.mark.slow
@pytest.mark.parametrize("folder", sorted(KEPT.glob("[0-9]*")), ids=lambda folder: folder.name)
def test_an_earlier_releases_backup_becomes_a_store(folder, mhhs, tmp_path):
    assert mhhs("restore", folder, "--store", tmp_path).status == 0
    assert mhhs("trigger", PORTFOLIO.first_day, "RF", "--store", tmp_path).out == "2022-01-10/RF-2 completed.\n"
    with Store.reading(tmp_path) as store:
        source = store.source()
        assert [audit(source.as_of(run)).confirmed for run in source.manifests()] == [True] * 3
        first, last, again = store.runs()["digest"]
        assert first != last == again
