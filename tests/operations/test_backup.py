"""One stack is backed up idle, and again busy. Each backup is restored, and must finish the same history."""

import json
import shutil
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import pytest
from confluent_kafka.admin import NewPartitions

from mhhs import Client
from mhhs.analysis.audit import audit
from mhhs.backups.index import read_index
from mhhs.backups.writing import BackupMade
from mhhs.errors import InputError, ServiceError, StoredDataError
from mhhs.formats.history import Step
from mhhs.generator.portfolio import Portfolio
from mhhs.local import Engine
from mhhs.settling import PlayOptions
from mhhs.store import Store
from mhhs.store.delivery import deliver
from mhhs.streaming.client.publisher import Publisher
from mhhs.streaming.client.remote import Remote
from mhhs.streaming.kafka.cluster import Cluster
from mhhs.streaming.kafka.writer import RecordBatch, Writer
from mhhs.streaming.operations import backup, kept_snapshots
from mhhs.streaming.operations.dead_letters import DeadLetter, dead_letters
from mhhs.streaming.operations.restore import restore
from mhhs.streaming.operations.status import stack_status
from tests.generator.steps import history
from tests.model.results import Results
from tests.operations.playing import play, results, results_in, results_on, snapshot
from tests.streaming.rig import Rig

TOO_LARGE = b"x" * 2_000_000
"""A broker takes it only if it is compressed."""


@dataclass
class Original:
    rig: Rig
    expected: Results
    idle: Path
    after_idle: list[Step]
    busy: Path
    after_busy: list[Step]
    second: BackupMade


@pytest.fixture(scope="module")
def original(new_rig):
    steps = [
        *history(Portfolio(300, date(2022, 1, 10), runs=("II", "SF"), disconnected=20)),
        *history(Portfolio(300, date(2022, 1, 11))),
    ]
    first, second, third = (number for number, step in enumerate(steps) if step.name == "calendar")
    with new_rig() as rig:
        worker = rig.add_worker()
        rig.wait_until_ready()
        compressing = Writer(rig.cluster, {"compression.type": "gzip"})
        compressing.send([RecordBatch("readings", [None], [b"garbage"]), RecordBatch("bm_units", [None], [TOO_LARGE])])
        play(rig, steps[:first])
        snapshot(rig), snapshot(rig)
        play(rig, steps[first : first + 1])
        assert len(list(Client(rig.settings).runs("billing", wait_s=0))) == 1
        assert "holds the installation as it stood at 20" in rig.mhhs("backup", rig.folder / "idle")

        # With no ledger worker, a run stays open behind a backlog. With no worker at all, input waits.
        worker.stop()
        worker = rig.add_worker("intake", "runs")
        for step in steps[first + 1 : second + 1]:
            Publisher(rig.cluster, paced=True).publish(step.name, step.frame)
        rig.wait_until(lambda: stack_status(rig.cluster).open_runs)
        worker.stop()
        for step in steps[second + 1 : third]:
            Publisher(rig.cluster, paced=False).publish(step.name, step.frame)
        widen(rig, ledger=3, registrations=3)
        compressing.send([RecordBatch("readings", [None], [TOO_LARGE], 0)])
        busy = shutil.copytree(rig.folder / "idle", rig.folder / "busy")
        written = backup.back_up(rig.cluster, busy)

    with Engine.new(rig.folder / "reference") as engine:
        expected = results(output for step in steps for output in engine.play(step))
    return Original(rig, expected, rig.folder / "idle", steps[first + 1 :], busy, steps[third:], written)


@pytest.fixture
def nowhere(original, prefix) -> Cluster:
    """A prefix with no topics."""
    return Cluster(replace(original.rig.settings, prefix=prefix))


def widen(rig, **counts):
    wanted = [NewPartitions(rig.cluster.topic(name), count) for name, count in counts.items()]
    for answer in rig.cluster.admin.create_partitions(wanted).values():
        answer.result()
    rig.wait_until(lambda: counts.items() <= rig.cluster.refresh().items())


def assert_finishes_the_history(restored: Rig, steps: list[Step], original: Original) -> list[DeadLetter]:
    """Returns the dead letters that the original had not yet made."""
    restored.start_workers(1)
    restored.catch_up()
    restored.wait_until(lambda: not stack_status(restored.cluster).open_runs)
    play(restored, steps)
    assert original.expected.differences(results_on(restored)) == []

    source = Remote(restored.settings).source()
    assert [audit(source.as_of(run)).confirmed for run in source.manifests()] == [True] * 3
    assert [run.run for run in Client(restored.settings).runs("billing", wait_s=0)] == ["SF", "SF"]
    first, second, *later = dead_letters(restored.cluster)
    assert [first, second] == list(dead_letters(original.rig.cluster))
    return later


def test_a_busy_backup_keeps_its_open_run_its_backlog_and_the_times_of_waiting_input(original, new_rig):
    with new_rig() as restored:
        restore(restored.cluster, original.busy)
        waiting = {(each.value(), each.timestamp()[1]) for each in restored.records("readings")}
        sent = {(each.value(), each.timestamp()[1]) for each in original.rig.records("readings")}
        assert set() < waiting < sent
        assert restored.cluster.refresh()["registrations"] == 3
        (letter,) = assert_finishes_the_history(restored, original.after_busy, original)
        assert (letter.name, letter.value) == ("readings", TOO_LARGE)

        Writer(restored.cluster).send([RecordBatch("readings", [None], [b"later"], 0)])
        stamps = {each.timestamp()[0] for each in restored.records("readings") if each.value() == b"later"}
        assert stamps == {2}, "the broker stamps new input again"


def test_an_idle_backup_moves_to_more_partitions(original, nowhere, tmp_path):
    said = original.rig.mhhs("restore", original.idle, "--prefix", nowhere.settings.prefix, "--partitions", 4)
    assert "with 4 ledger partitions" in said
    with Rig(nowhere.settings, tmp_path, partitions=4) as restored:
        assert assert_finishes_the_history(restored, original.after_idle, original) == []


@pytest.mark.parametrize(("which", "remark"), [("idle", "2 dead letters were"), ("busy", "1 waiting message could")])
def test_a_backup_becomes_a_store_that_finishes_the_history(original, mhhs, tmp_path, which, remark):
    assert remark in mhhs("restore", getattr(original, which), "--store", tmp_path).out
    with Store.writing(tmp_path) as store:
        deliver(store, None, PlayOptions(), steps=getattr(original, f"after_{which}"))
    assert original.expected.differences(results_in(tmp_path)) == []
    assert mhhs("audit", "--store", tmp_path).status == 0


def test_a_later_backup_adds_only_what_is_new(original):
    idle, busy = read_index(original.idle), read_index(original.busy)
    before, after = idle.files(), busy.files()
    lasting = {each.piece for log in idle.host.logs if log.topic != "partials" for each in log.segments}
    assert idle.ledgers == busy.ledgers and set() < lasting < set(after.values())
    assert original.second.copied_bytes == sum(after[name].size for name in after.keys() - before.keys())


@pytest.mark.parametrize(
    ("which", "partitions", "message"),
    [("idle", 3, "restored to 2, 4, 6 and so on, but not to 3"), ("busy", 4, "no lag and no run is open")],
)
def test_partitions_that_a_backup_cannot_give_are_refused(original, nowhere, which, partitions, message):
    with pytest.raises(InputError, match=message):
        restore(nowhere, getattr(original, which), partitions)
    assert nowhere.refresh() == {}


def test_nothing_is_overwritten(original):
    with pytest.raises(InputError, match="already holds data"):
        restore(original.rig.cluster, original.idle, 2)
    with pytest.raises(InputError, match="is not an empty folder"):
        backup.back_up(original.rig.cluster, original.rig.folder)


def test_a_restore_that_fails_removes_its_topics(original, nowhere, monkeypatch):
    def no_room(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(kept_snapshots, "upload", no_room)
    with pytest.raises(OSError, match="No space"):
        restore(nowhere, original.idle)
    original.rig.wait_until(lambda: nowhere.refresh() == {})


def later_version(file):
    file.write_text(json.dumps({"version": 3, "logs": "some other shape"}))


@pytest.mark.parametrize(
    ("name", "harm", "message"),
    [
        ("ledger/1/registry/*", Path.unlink, "piece is missing or damaged"),
        ("topics/*/*", lambda file: file.write_bytes(file.read_bytes()[:-1]), "avro is missing or damaged"),
        ("backup.json", lambda file: file.write_text("{"), "backup.json is damaged"),
        ("backup.json", later_version, "has format version 3, and this release reads up to 2"),
        ("backup.json", Path.unlink, "is not a backup"),
    ],
)
def test_a_damaged_backup_is_refused_before_anything_is_made(original, nowhere, tmp_path, name, harm, message):
    copy = shutil.copytree(original.idle, tmp_path / "copy")
    harm(next(copy.glob(name)))
    with pytest.raises((InputError, StoredDataError), match=message):
        restore(nowhere, copy)
    assert nowhere.refresh() == {}


def test_no_backup_is_taken_across_an_open_transaction_or_deleted_input(rig, tmp_path, monkeypatch):
    monkeypatch.setattr(backup, "PAUSE_PATIENCE_S", 0.2)
    writer = Writer(rig.cluster, {"transactional.id": rig.settings.prefix, "message.timeout.ms": 60_000})
    writer.producer.init_transactions()
    writer.producer.begin_transaction()
    writer.send([RecordBatch("ledger", [None], [b"half"], 0), RecordBatch("readings", [None], [b"unread"], 0)])
    with pytest.raises(ServiceError, match="did not pause between transactions"):
        backup.back_up(rig.cluster, tmp_path / "backup")

    writer.producer.abort_transaction()
    monkeypatch.undo()
    rig.cluster.delete_before({("readings", 0): 1})
    with pytest.raises(StoredDataError, match="no longer holds offset 0"):
        backup.back_up(rig.cluster, tmp_path / "backup")
    assert list(tmp_path.iterdir()) == []
