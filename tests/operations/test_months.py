"""Snapshots, trimming and retention, on a running installation."""

import re
import shutil
from datetime import UTC, date, datetime, timedelta

import msgspec
import pytest
import redis

from mhhs import Client
from mhhs.analysis.audit import audit
from mhhs.analysis.source import RunPattern
from mhhs.errors import StoredDataError
from mhhs.generator.portfolio import Portfolio
from mhhs.ledger.storage.pieces import INDEX
from mhhs.streaming.client.remote import Remote
from mhhs.streaming.kafka.groups import READINGS
from mhhs.streaming.kafka.trimming import trim_inputs
from mhhs.streaming.kafka.writer import RecordBatch, Writer
from mhhs.streaming.topics import run_state
from mhhs.streaming.topics.snapshots import Snapshot, Snapshots
from tests.generator.steps import history
from tests.operations.playing import play, snapshot

FIRST_DAY = date(2022, 1, 10)
TRIMMED = ("readings", "registrations", "load_shapes", "ledger", "partials", "snapshot_index")


def day(number: int, *runs: str):
    """Only the first day registers the meters."""
    steps = history(Portfolio(400, FIRST_DAY + timedelta(number), runs=runs))
    return [
        step
        for step in steps
        if number == 0 or step.name in ("readings", "load_shapes", "line_loss_factors", "calendar")
    ]


def force_a_rebalance(rig, worker) -> None:
    """Retention runs each hour, and when a runs worker takes up the calendar, as it does on finding Redis empty."""
    assignments = worker.log.read_text().count("runs holds calendar")
    redis.from_url(rig.settings.redis).delete(run_state.hash_name(rig.settings.prefix))
    rig.wait_until(lambda: worker.log.read_text().count("runs holds calendar") > assignments)
    rig.catch_up()


def sizes(rig, worker) -> dict[str, int]:
    in_redis = redis.from_url(rig.settings.redis).hgetall(run_state.hash_name(rig.settings.prefix))
    return {
        "stores": sum(file.stat().st_size for store in worker.stores() for file in store.rglob("*.piece")),
        "redis": sum(
            len(value) for key, value in in_redis.items() if key.startswith((b"standing/", b"volumes/", b"runs/"))
        ),
        "pieces": sum(map(len, filter(None, {it.key(): it.value() for it in rig.records("snapshot_pieces")}.values()))),
        **{name: sum(len(record) for record in rig.records(name)) for name in TRIMMED},
    }


def test_stores_redis_and_topics_level_off_and_an_open_day_is_kept(new_rig):
    with new_rig(partitions=1, keep_days=0) as rig:
        worker = rig.add_worker()
        rig.wait_until_ready()
        play(rig, day(0, "SF"))
        after = []
        for number in range(1, 6):
            play(rig, day(number, "RF"))
            force_a_rebalance(rig, worker)
            snapshot(rig)
            after.append(sizes(rig, worker))
        assert {name: after[-1][name] for name in after[1] if after[-1][name] > 1.1 * after[1][name]} == {}, after
        assert after[-1]["readings"] == after[-1]["partials"] == 0

        client = Client(rig.settings)
        assert client.run(FIRST_DAY, "R1").manifest["digest"] == rig.published("manifests")["digest"][0]
        too_late = client.run(FIRST_DAY + timedelta(1), "DF")
        assert not too_late.completed and "day_dropped" in too_late.report("findings")["kind"]


def test_input_is_trimmed_only_when_it_is_both_old_and_taken_in(rig):
    place, soon = ("readings", 0), datetime.now(UTC) + timedelta(hours=1)
    Writer(rig.cluster).send([RecordBatch("readings", [None] * 5, [b"x"] * 5, 0)])
    rig.cluster.set_offsets(READINGS, {place: 3})
    trim_inputs(rig.cluster, soon - timedelta(days=1))
    assert rig.cluster.starts([place]) == {place: 0}
    trim_inputs(rig.cluster, soon)
    assert rig.cluster.starts([place]) == {place: 3}


def test_a_lost_disk_is_rebuilt_from_a_snapshot_or_the_one_before_and_with_neither_the_worker_stops(new_rig):
    with new_rig(partitions=1) as rig:
        cluster, log = rig.cluster, ("ledger", 0)
        worker = rig.add_worker(snapshot_hours=1 / 3600)
        rig.wait_until_ready()
        play(rig, day(0, "SF"))
        snapshots = Snapshots(cluster, 0)
        rig.wait_until(lambda: cluster.starts([log])[log] and snapshots.kept()[0].position == cluster.ends([log])[log])
        worker.stop()
        newer, older = snapshots.kept()
        assert cluster.starts([log])[log] <= older.position < newer.position
        published = {name: len(rig.records(name)) for name in ("rejections", "partials")}

        broken = msgspec.structs.replace(newer, sha256="0" * 64)
        Writer(cluster).send([RecordBatch("snapshot_index", [None], [msgspec.json.encode(broken)], 0)])
        worker = rig.add_worker("ledger")
        source = Remote(rig.settings).source()
        assert audit(source.run(RunPattern())).confirmed
        assert worker.says(f"starts from the snapshot at offset {newer.position}")
        assert {name: len(rig.records(name)) for name in published} == published
        assert f"has a snapshot at offset {newer.position}" in rig.mhhs("snapshot")

        worker.stop()
        shutil.rmtree(worker.state_dir)
        lost = [msgspec.structs.replace(snapshots.kept()[0], key=key) for key in ("one", "another")]
        Writer(cluster).send([RecordBatch("snapshot_index", [None] * 2, list(map(msgspec.json.encode, lost)), 0)])
        assert 'See "Deleted records"' in rig.refusal("worker", "--role", "ledger")


def test_a_store_whose_index_has_lost_a_day_is_rebuilt(new_rig):
    with new_rig(partitions=1) as rig:
        worker = rig.add_worker()
        rig.wait_until_ready()
        play(rig, day(0, "SF"))
        worker.stop()
        (store,) = worker.stores()
        (store / INDEX).write_text(re.sub(rf'"{FIRST_DAY}":.*?]],', "", (store / INDEX).read_text()))
        worker.start()
        assert Client(rig.settings).run(FIRST_DAY, "R1").manifest["digest"] == rig.published("manifests")["digest"][0]
        assert worker.says("is damaged: it does not match its checksum")


def test_a_snapshot_of_a_later_release_is_refused(rig):
    Writer(rig.cluster).send([RecordBatch("snapshot_index", [None], [b'{"version": 3}'], 0)])
    with pytest.raises(StoredDataError, match="a snapshot has format version 3, and this release reads up to 2"):
        Snapshots(rig.cluster, 0).kept()


def test_an_index_that_is_trimmed_while_it_is_read_is_read_again(rig, monkeypatch):
    cluster, index = rig.cluster, ("snapshot_index", 0)
    made = [Snapshot(2, "key", position, 0, 0, "", 0.0) for position in range(3)]
    Writer(cluster).send([RecordBatch("snapshot_index", [None] * 3, list(map(msgspec.json.encode, made)), 0)])
    ends = cluster.ends

    def trim_first(places):
        monkeypatch.undo()
        cluster.delete_before({index: 1})
        return ends(places)

    monkeypatch.setattr(cluster, "ends", trim_first)
    assert Snapshots(cluster, 0).kept() == made[:0:-1]
