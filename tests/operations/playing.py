from collections.abc import Iterable
from pathlib import Path

from mhhs import Client
from mhhs.formats.history import Step
from mhhs.protocol.questions import TakeSnapshot
from mhhs.store import Store
from mhhs.streaming.client.player import Player
from mhhs.streaming.topics.completed import REPORTS
from mhhs.streaming.topics.questions import Asker
from tests.model.results import Results
from tests.streaming.rig import Rig


def play(rig: Rig, steps: Iterable[Step]) -> None:
    with Player(rig.settings, append=True) as player:
        for step in steps:
            list(player.play(step))
    rig.catch_up()


def snapshot(rig: Rig) -> None:
    assert len(list(Asker(rig.cluster).ask(TakeSnapshot()))) == rig.partitions


def results(outputs) -> Results:
    found = Results()
    for name, batch in outputs:
        found.add_batch(name, batch)
    return found


def results_on(rig: Rig) -> Results:
    """As a subscriber gets them. The report topics must hold nothing else."""
    on_topics = [(name, rig.published(name)) for name in ("manifests", "rejections", "dce_assessments")]
    by_manifest = [batch for run in Client(rig.settings).runs(wait_s=0) for batch in run.batches()]
    assert sum(len(rig.published(name)) for name in REPORTS) == sum(len(batch) for _, batch in by_manifest)
    return results(on_topics + by_manifest)


def results_in(path: Path) -> Results:
    with Store.reading(path) as store:
        assessments = ("dce_assessments", store.engine.runs.assessments())
        return results([*store.published(lambda _: True), *store.results.rejections(), assessments])
