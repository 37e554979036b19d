import time

import pytest
import redis
from confluent_kafka import Consumer, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic

from mhhs.errors import ServiceError
from mhhs.stack import LocalKafka, LocalRedis, jars


def create_topic(settings, topic):
    admin = AdminClient(settings)
    admin.create_topics([NewTopic(topic, 1)])[topic].result(30)


def send(settings, topic, transactions):
    producer = Producer(settings | {"transactional.id": topic})
    producer.init_transactions(60)
    for value, committed in transactions:
        producer.begin_transaction()
        producer.produce(topic, value)
        producer.flush(60)
        (producer.commit_transaction if committed else producer.abort_transaction)(60)


def read_up_to(settings, topic, last):
    consumer = Consumer(settings | {"group.id": topic, "isolation.level": "read_committed"})
    consumer.assign([TopicPartition(topic, 0, 0)])
    values, deadline = [], time.monotonic() + 60
    while last not in values and time.monotonic() < deadline:
        values += [message.value() for message in consumer.consume(10, 0.2) if not message.error()]
    consumer.close()
    return values


def test_the_shared_broker_hides_an_aborted_transaction(kafka, prefix):
    settings = {"bootstrap.servers": kafka}
    create_topic(settings, prefix)
    send(settings, prefix, [(b"first", True), (b"aborted", False), (b"last", True)])
    assert read_up_to(settings, prefix, b"last") == [b"first", b"last"]


def test_redis_keeps_its_data_unless_it_is_started_empty(new_redis):
    server = new_redis()
    redis.from_url(server.url).set("key", "value")
    server.kill()
    server.start()
    assert redis.from_url(server.url).get("key") == b"value"
    server.stop()
    server.start(empty=True)
    assert redis.from_url(server.url).get("key") is None


@pytest.mark.redis
def test_the_bundled_server_stands_in_for_redis_and_takes_any_password(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with LocalRedis(tmp_path / "a földer", password='a "p@ss/\\wörd') as server:
        assert "valkey_version" in redis.from_url(server.url).info()
        with pytest.raises(redis.AuthenticationError):
            redis.Redis("127.0.0.1", server.port, retry=None).ping()


def test_redis_speaks_tls(new_redis, certificate):
    server = new_redis(password="sesame", tls=certificate)
    assert server.url.startswith("rediss://")
    assert redis.from_url(server.url).ping()


def test_a_port_in_use_is_named(new_redis, tmp_path):
    first = new_redis()
    with pytest.raises(ServiceError, match=f"cannot listen on 127.0.0.1:{first.port}"):
        LocalRedis(tmp_path, first.port).start()


@pytest.fixture
def tools(tmp_path, monkeypatch):
    """Makes a PATH that holds only the given scripts, and an empty cache."""
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("MHHS_CACHE", str(tmp_path / "cache"))
    monkeypatch.delenv("JAVA_HOME", raising=False)

    def install(scripts):
        for name, script in scripts.items():
            (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
            (tmp_path / name).chmod(0o755)

    return install


JAVA_17 = """echo 'openjdk version "17.0.15" 2025-04-15' >&2"""


@pytest.mark.parametrize(
    ("scripts", "message"),
    [
        ({}, "needs Java 17 or later, and none was found. Install"),
        ({"java": "echo 'Unable to locate a Java Runtime.' >&2; exit 1"}, "none was found. Install"),
        ({"java": """echo 'java version "1.8.0_392"' >&2"""}, "is Java 8. Install"),
        ({"java": JAVA_17}, "`mvn` was not found. Install"),
        ({"java": JAVA_17, "mvn": "echo '[ERROR] no route'; exit 1"}, r"Check the network.*no route"),
    ],
)
def test_a_missing_tool_is_named_with_its_remedy(tools, tmp_path, scripts, message):
    tools(scripts)
    with pytest.raises(ServiceError, match=message):
        LocalKafka(tmp_path)
    assert not jars.jar_folder().exists()
