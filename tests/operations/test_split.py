"""Stores that were split part of the way through a history, against stores that had that many partitions all along."""

import random

import pytest

from mhhs.analysis.audit import audit
from mhhs.local import Engine
from mhhs.protocol.mpans import by_partition
from mhhs.protocol.questions import Live, OneMpan
from tests.model.batches import steps
from tests.model.history import Message
from tests.model.nasty.histories import nasty_history
from tests.model.results import Results

pytestmark = pytest.mark.slow


def played(engine, some_steps):
    results = Results()
    for step in some_steps:
        for name, batch in engine.play(step):
            results.add_batch(name, batch)
    return results


def split(engine, new_folder, before, after):
    for ledger in engine.ledgers:
        ledger.commit(0)
    for number in range(after):
        engine.ledgers[number % before].split_off(new_folder / f"ledger-{number}", number, after)
    moved = Engine.new(new_folder, after)
    for key in engine.state.keys(""):
        moved.state.put(key, engine.state.get(key))
    return moved


def known_of(run, mpan):
    (answer,) = run.source.ask(
        OneMpan(run=run.run, mpan=mpan), [by_partition([mpan], run.source.runs.partitions)[0][0]]
    )
    return {name: rows.to_dicts() for name, rows in vars(answer).items() if rows is not None}


def tallies(engine):
    answers = [answer.tallies for answer in engine.ask(Live())]
    return {name: sum(answer[name] for answer in answers) for name in answers[0]}


@pytest.mark.parametrize(("seed", "before", "after"), [(3, 1, 3), (2, 2, 4)])
def test_later_runs_and_earlier_cuts_are_the_same_after_a_split(seed, before, after, tmp_path):
    history = nasty_history(seed)
    all_steps = list(steps(history, random.Random(seed)))
    runs = [number for number, step in enumerate(all_steps) if step.name == "calendar"]
    early, late = all_steps[: runs[-2]], all_steps[runs[-2] :]
    with Engine.new(tmp_path / "unsplit", before) as unsplit:
        played(unsplit, early)
        with split(unsplit, tmp_path / "split", before, after) as moved:
            expected = played(unsplit, late)
            assert any(report == "bm_unit_volumes" for _, report in expected.rows)
            assert expected.differences(played(moved, late)) == []
            assert tallies(moved) == tallies(unsplit)

            completed = [run for run, manifest in moved.source().manifests().items() if manifest["digest"]]
            assert len(completed) > 2
            assert [run for run in completed if not audit(moved.source().as_of(run)).confirmed] == []
            for mpan in sorted({event.mpan for event in history if isinstance(event, Message)})[:5]:
                first_runs = [engine.source().as_of(completed[0]) for engine in (moved, unsplit)]
                assert known_of(first_runs[0], mpan) == known_of(first_runs[1], mpan)
