import pytest

from mhhs import settling
from mhhs.formats.output import OutputFolder
from mhhs.generator.folder import write_folder
from mhhs.generator.portfolio import Portfolio
from mhhs.processes import Helpers
from tests.output.batches import RUN_FOLDER, contents, manifest

pytestmark = pytest.mark.slow


def test_a_helper_writes_the_same_bytes_as_a_thread(tmp_path, monkeypatch, caplog):
    write_folder(Portfolio(40, days=2, runs=("II", "SF", "RF")), tmp_path / "in")
    settling.settle_folder(tmp_path / "in", tmp_path / "by thread", settling.PlayOptions(), parquet=True)

    handed_over, do = [], Helpers.do
    monkeypatch.setattr(Helpers, "do", lambda helpers, task: handed_over.append(task) or do(helpers, task))
    monkeypatch.setattr(settling, "MANY_RUNS", 6)
    monkeypatch.setattr(settling, "helpers_worth_having", lambda: 2)
    settling.settle_folder(tmp_path / "in", tmp_path / "by helper", settling.PlayOptions(), parquet=True)
    assert (len(handed_over), caplog.messages) == (6, [])
    assert contents(tmp_path / "by helper") == contents(tmp_path / "by thread")


def test_a_run_that_a_helper_cannot_write_is_an_error_and_nothing_is_published(tmp_path):
    with pytest.raises(IsADirectoryError), OutputFolder(tmp_path / "out", helpers=1) as folder:
        (folder.path / RUN_FOLDER / "findings.csv").mkdir(parents=True)
        folder.add(*manifest())
    assert not list(tmp_path.iterdir())
