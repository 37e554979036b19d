"""Which partitions move when workers come and go, and what they take with them."""

import re
import shutil
import signal
from contextlib import closing
from datetime import date
from unittest.mock import Mock

from confluent_kafka import Consumer

from mhhs import Client
from mhhs.generator.portfolio import Portfolio
from mhhs.protocol.questions import TakeSnapshot
from mhhs.streaming.kafka.groups import LEDGER
from mhhs.streaming.kafka.writer import RecordBatch, Writer
from mhhs.streaming.topics.snapshots import Snapshots
from tests.generator import steps
from tests.operations.playing import play, snapshot

PORTFOLIO = Portfolio(300, date(2022, 1, 10), days=5)
DAYS = PORTFOLIO.settled_days
STICKY = {"partition.assignment.strategy": "cooperative-sticky", "heartbeat.interval.ms": 200}


def held_by(worker) -> set[int]:
    lines = re.findall("ledger holds (.*)", worker.log.read_text())
    return set(map(int, re.findall(r"\d+", lines[-1]))) if lines else set()


def on_disk(worker) -> set[int]:
    return {int(store.name.removeprefix("ledger-")) for store in worker.stores()}


def test_only_a_lost_workers_partitions_move_and_a_quick_restart_moves_none(new_rig):
    with new_rig(partitions=6, session_seconds=10) as rig:
        first = rig.add_worker("ledger", session_seconds=3)
        rig.wait_until(lambda: len(held_by(first)) == 6)
        second, third = rig.add_worker("ledger", session_seconds=60), rig.add_worker("ledger", session_seconds=3)
        rig.wait_until(lambda: [len(held_by(worker)) for worker in rig.workers] == [2, 2, 2])
        rig.wait_until(lambda: on_disk(first) == held_by(first))
        shares, logs = [held_by(worker) for worker in rig.workers], [first.log.read_text(), third.log.read_text()]

        second.stop()
        second.start()
        rig.wait_until(lambda: second.at_work)
        assert held_by(second) == shares[1]
        assert [log.count("ledger holds") for log in logs] == [
            w.log.read_text().count("ledger holds") for w in (first, third)
        ]

        third.kill()
        rig.wait_until(lambda: len(held_by(first)) == len(held_by(second)) == 3)
        assert shares[0] < held_by(first) and shares[1] < held_by(second)
        assert rig.cluster.members(LEDGER) == 2


def test_a_worker_that_restarts_while_it_hands_a_partition_over_leaves_none_unheld(new_rig):
    with new_rig(session_seconds=300) as rig:
        first = rig.add_worker("ledger")
        rig.wait_until(lambda: len(held_by(first)) == 2)
        first.set_trap("ledger", "revoked", signal.SIGKILL)
        second = rig.add_worker("ledger")
        rig.wait_until(lambda: not first.running)
        assert rig.cluster.unheld(LEDGER) == 1
        first.start()
        rig.wait_until(lambda: len(held_by(first)) == 1 and held_by(first) | held_by(second) == {0, 1})


def test_the_restarted_worker_finishes_the_handover_if_no_other_member_looks(new_rig):
    with new_rig(session_seconds=300) as rig:
        worker = rig.add_worker("ledger")
        rig.wait_until(lambda: len(held_by(worker)) == 2)
        worker.set_trap("ledger", "revoked", signal.SIGKILL)
        group = {"group.id": LEDGER.kafka_name(rig.settings.prefix), "enable.auto.commit": False}
        with closing(Consumer(rig.cluster.config() | group | STICKY)) as other:
            other.subscribe([rig.cluster.topic(name) for name in LEDGER.shared])
            rig.wait_until(lambda: other.poll(0) is None and not worker.running)
            assert rig.cluster.unheld(LEDGER) == 1
            worker.start()
            rig.wait_until(lambda: other.poll(0) is None and other.assignment() and rig.cluster.unheld(LEDGER) == 0)


def test_workers_are_found_on_a_broker_that_the_client_has_yet_to_hear_of(rig):
    rig.add_worker("ledger")
    rig.wait_until(lambda: rig.cluster.members(LEDGER))
    admin = rig.cluster.admin
    rig.cluster.admin = stale = Mock(wraps=admin)
    stale.list_groups.side_effect = lambda *arguments: admin.list_groups(*arguments) if stale.list_topics.called else []
    assert rig.cluster.members(LEDGER) == 1


def test_of_two_workers_with_one_identity_one_stops_and_says_why(new_rig):
    with new_rig(session_seconds=3) as rig:
        first = rig.add_worker("ledger")
        rig.wait_until(lambda: first.at_work)
        shutil.copytree(first.state_dir, rig.folder / "copy")
        rig.add_worker("ledger", state_dir=rig.folder / "copy")
        rig.wait_until(lambda: not all(worker.running for worker in rig.workers))
        assert "another worker has this one's identity" in rig.whole_logs()


def live_keys(rig) -> set[bytes]:
    return {
        key for key, value in {each.key(): each.value() for each in rig.records("snapshot_pieces")}.items() if value
    }


def test_a_snapshot_sends_only_what_is_new_and_a_new_worker_works_before_it_has_every_day(new_rig):
    with new_rig(partitions=1) as rig:
        rig.add_worker("intake", "runs")
        ledger, snapshots, client = rig.add_worker("ledger"), Snapshots(rig.cluster, 0), Client(rig.settings)
        play(rig, [*steps.standing_data(PORTFOLIO), *steps.registrations(PORTFOLIO)])
        play(rig, [step for day in DAYS[:3] for step in steps.first_readings(PORTFOLIO, day)])
        digest = client.run(DAYS[1].date, "SF").manifest["digest"]
        with ledger.holding("snapshot") as is_held:
            Writer(rig.cluster).send([RecordBatch.of_block("questions", 0, "-", TakeSnapshot())])
            rig.wait_until(is_held)
            play(rig, steps.first_readings(PORTFOLIO, DAYS[3]))
            broken = live_keys(rig)
            ledger.kill()
        ledger.start()
        snapshot(rig)
        assert broken and not broken & live_keys(rig)

        before = snapshots.contents(snapshots.kept()[0]).sent
        for step in (steps.first_readings(PORTFOLIO, DAYS[4]), steps.revisions(PORTFOLIO, DAYS[4])):
            play(rig, step)
            snapshot(rig)
        kept = [(each, snapshots.contents(each).sent) for each in snapshots.kept()]
        assert {name.partition("/")[0] for name, _ in kept[0][1].items() - before.items()} == {
            "registry",
            str(DAYS[4].date),
        }
        assert live_keys(rig) == {key for each, sent in kept for it in (each.sent, *sent.values()) for key in it.keys()}  # noqa: SIM118

        ledger.kill()
        shutil.rmtree(ledger.stores()[0])
        with ledger.holding("fetch") as is_held:
            ledger.start()
            rig.wait_until(is_held)
            assert client.run(DAYS[1].date, "SF").manifest["digest"] == digest
            assert not (ledger.stores()[0] / str(DAYS[3].date)).exists()
            ledger.set_trap("ledger", "fetch", signal.SIGKILL)
        rig.wait_until(lambda: not ledger.running)
        ledger.start()
        rig.wait_until(lambda: ledger.says("has fetched all its days"))
        assert all((ledger.stores()[0] / str(day.date)).exists() for day in DAYS)
