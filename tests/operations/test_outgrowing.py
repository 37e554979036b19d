"""A store moves to a stack part of the way through a history, and back again at the end."""

from datetime import date

from mhhs import Client
from mhhs.generator.portfolio import Portfolio
from mhhs.local import Engine
from mhhs.settling import PlayOptions
from mhhs.store import Store
from mhhs.store.delivery import deliver
from tests.generator.steps import history
from tests.operations.playing import play, results, results_in, results_on


def test_a_stack_carries_on_from_a_store_and_a_store_from_that_stack(new_rig, mhhs, tmp_path):
    steps = list(history(Portfolio(100, date(2022, 1, 10), runs=("II", "SF"), disconnected=10)))
    halfway = [step.name for step in steps].index("calendar") + 1
    with Store.writing(tmp_path / "ours") as store:
        deliver(store, None, PlayOptions(), steps=steps[:halfway])
    with Engine.new(tmp_path / "reference") as engine:
        expected = results(output for step in steps for output in engine.play(step))
    (mpan, *_) = next(step.frame["mpan"] for step in steps if step.name == "readings")
    explain = ("explain", "--run", "2022-01-10/II", "--mpan", mpan)
    explained = mhhs(*explain, "--store", tmp_path / "ours")
    assert mhhs("backup", tmp_path / "of-store", "--store", tmp_path / "ours").status == explained.status == 0

    with new_rig(partitions=2) as rig:
        stack = ("--kafka", rig.settings.kafka, "--prefix", rig.settings.prefix)
        assert "with 2 ledger partitions" in mhhs("restore", tmp_path / "of-store", *stack).out
        rig.start_workers(1)
        assert [run.run for run in Client(rig.settings).runs("billing", wait_s=0)] == ["II"]
        play(rig, steps[halfway:])
        assert [run.run for run in Client(rig.settings).runs("billing", wait_s=0)] == ["SF"]
        assert expected.differences(results_on(rig)) == []
        assert mhhs(*explain, *stack) == explained
        assessed = mhhs("dce", "assess", *stack)
        assert mhhs("audit", *stack).status == mhhs("backup", tmp_path / "of-stack", *stack).status == 0

    assert mhhs("restore", tmp_path / "of-stack", "--store", tmp_path / "again").status == 0
    assert expected.differences(results_in(tmp_path / "again")) == []
    assert mhhs(*explain, "--store", tmp_path / "again") == explained
    assert mhhs("dce", "assess", "--store", tmp_path / "again") == assessed and assessed.status == 0
