"""The run state on a real broker and Redis, with no worker: its index, its copy, and what reading it costs."""

from datetime import date, timedelta
from random import Random

import pytest
import redis

from mhhs.errors import ServiceError
from mhhs.streaming.kafka import picker
from mhhs.streaming.kafka.cluster import Cluster
from mhhs.streaming.kafka.layout import create_topics
from mhhs.streaming.kafka.writer import Writer
from mhhs.streaming.topics import state_copy, state_index
from mhhs.streaming.topics.run_state import PLACE, MirroredState, hash_name, published_state, records_of
from tests.streaming.rig import delete_topics, wait_until

MIB = 2**20


class Host:
    """Commits as the runs worker does."""

    def __init__(self, cluster, client):
        self.cluster, self.client = cluster, client
        self.writer = Writer(cluster, {"transactional.id": cluster.settings.prefix, "message.timeout.ms": 60_000})
        self.writer.producer.init_transactions()
        self.state = MirroredState(cluster, client)

    def commit(self, changes, *, abort=False):
        for key, value in changes.items():
            self.state.delete(key) if value is None else self.state.put(key, value)
        self.writer.producer.begin_transaction()
        self.writer.send(self.state.records())
        end = self.cluster.ends([PLACE])[PLACE]
        self.writer.producer.abort_transaction() if abort else self.writer.producer.commit_transaction()
        wait_until(lambda: self.cluster.stable_ends([PLACE])[PLACE] > end)
        if abort:
            self.state = MirroredState(self.cluster, self.client)
        else:
            self.state.mirror(end)


@pytest.fixture(scope="module")
def installation(new_rig):
    with new_rig() as rig:
        yield rig


@pytest.fixture
def cluster(installation):
    delete_topics(installation.cluster, "run_state")
    create_topics(installation.cluster)
    return Cluster(installation.settings)


@pytest.fixture
def client(redis_url):
    with redis.from_url(redis_url) as made:
        yield made


def contents(state, prefix=""):
    return {key: state.get(key) for key in state.keys(prefix)}


def test_the_index_and_the_copy_agree_with_a_dictionary_through_aborts_and_restarts(cluster, client, monkeypatch):
    monkeypatch.setattr(state_index, "PAGE_ENTRIES", 3)
    draw, model = Random(1), {"b/big": bytes(2 * MIB), "a/empty": b"", "c/é#1": b"1"}
    Writer(cluster).send(records_of(key, value) for key, value in model.items())  # as release 0.1 wrote it
    assert contents(published_state(cluster)) == model
    host = Host(cluster, client)
    for step in range(16):
        keys = [f"{draw.choice('abc')}/{draw.randrange(20):02}" for _ in range(draw.choice([1, 5, 40]))]
        changes = {key: draw.choice([None, draw.randbytes(3), draw.randbytes(3)]) for key in keys}
        changes |= {4: {"b/big": bytes(MIB)}, 8: {"b/big": b"small"}, 12: dict.fromkeys([*model, *keys])}.get(step, {})
        host.commit(changes, abort=step % 5 == 1)
        if step % 5 != 1:
            model = {key: value for key, value in (model | changes).items() if value is not None}
        if step == 9:
            client.delete(hash_name(cluster.settings.prefix))
            host = Host(cluster, client)
        prefix = draw.choice(["", "a/", "b/1", "c", "d"])
        expected = {key: value for key, value in model.items() if key.startswith(prefix)}
        assert contents(published_state(cluster), prefix) == contents(host.state, prefix) == expected, step
    assert contents(published_state(cluster, cluster.stable_ends([PLACE])[PLACE])) == model


def test_a_days_keys_cost_about_the_same_after_fourteen_months(cluster, client, monkeypatch):
    days, fetched, fetch = [date(2025, 1, 1) + timedelta(n) for n in range(426)], [], picker.Picker._fetch
    monkeypatch.setattr(picker.Picker, "_fetch", lambda self, offset: fetched.append(offset) or fetch(self, offset))
    read = state_index.read_between
    monkeypatch.setattr(state_index, "read_between", lambda *at, **more: fetched.append(at[1]) or read(*at, **more))
    host, costs = Host(cluster, client), []
    for some in (days[:14], days[14:]):
        host.commit({f"{kind}/{day}/{run}": bytes(100) for day in some for kind in "mnop" for run in range(6)})
        fetched.clear()
        assert len(contents(published_state(cluster), f"n/{days[7]}/")) == 6
        client_fetches = len(fetched)
        with client.monitor() as monitor:
            assert len(host.state.keys(f"n/{days[7]}/")) == 6
            client.echo(cluster.settings.prefix)
            commands = [*iter(lambda: monitor.next_command()["command"], f"ECHO {cluster.settings.prefix}")]
        assert not any(line.startswith(("HKEYS", "HGETALL")) and cluster.settings.prefix in line for line in commands)
        costs.append(client_fetches)
    assert costs[1] <= costs[0] + 2 <= 7, costs


def test_a_reader_moves_on_if_compaction_has_taken_what_it_needs(cluster, client, monkeypatch):
    host = Host(cluster, client)
    host.commit({"key": b"old", "other": b"old"})
    state, superseded = published_state(cluster), 0
    host.commit({"key": b"new", "other": b"new"})
    assert state.get("other") == b"old"
    at = picker.Picker.at
    monkeypatch.setattr(picker.Picker, "at", lambda self, offset: None if offset == superseded else at(self, offset))
    assert state.get("key") == b"new"


def test_a_state_larger_than_the_query_buffer_is_written_and_refilled(cluster, new_redis, monkeypatch):
    monkeypatch.setattr(state_copy, "BATCH_BYTES", MIB // 2)
    client, values = redis.from_url(new_redis().url), {f"day/{n}": bytes([n]) * MIB * n for n in range(1, 5)}
    client.config_set("client-query-buffer-limit", 3 * MIB)
    Host(cluster, client).commit(values)
    assert not (state := MirroredState(cluster, client)).rebuilt and contents(state) == values
    client.flushall()
    assert (state := MirroredState(cluster, client)).rebuilt and contents(state) == values


def test_a_change_or_a_refill_that_is_cut_short_is_never_taken_for_whole(client, prefix, monkeypatch):
    monkeypatch.setattr(state_copy, "BATCH_BYTES", 1)
    name = hash_name(prefix)
    copy, reader = state_copy.OwnCopy(client, name), state_copy.RedisCopy(client, name)

    def records(value, between=lambda: None):
        for key in "ab":
            batch = records_of(key, value)
            yield batch.keys[0], batch.values[0]
            between()

    copy.refill(records(b"1"), "first")
    with pytest.raises(ServiceError, match="no longer holds"):
        copy.refill(records(b"2", lambda: client.delete(f"{name}:draft")), "second")
    assert contents(reader) == {"a": b"1", "b": b"1"}
    with pytest.raises(ServiceError, match="no whole copy"):
        copy.apply(records(b"3", lambda: reader.get("a")), "third")
    assert state_copy.OwnCopy(client, name).source == ""
