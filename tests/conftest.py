"""Kafka, Redis and the shared files, for the tests that need them.

A service is the first of: the address in MHHS_TEST_KAFKA or MHHS_TEST_REDIS, a container if Docker answers, a local
process. With none of them its tests skip, unless MHHS_REQUIRE_SERVICES=1, when they fail.
"""

import gc
import os
import shutil
import subprocess
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import pytest

from mhhs.cli import main
from mhhs.errors import ServiceError
from mhhs.stack import LocalKafka, LocalRedis
from tests.live import Live
from tests.market import Market

SHARED = Path(__file__).resolve().parents[2] / "shared"
STRICT_BROKER = {"transaction.max.timeout.ms": 60_000}
SERVICE_MARKERS = ("kafka", "redis", "browser")
MARKER_OF_FIXTURE = {"kafka": "kafka", "new_kafka": "kafka", "redis_url": "redis", "new_redis": "redis"}
SHARING_AN_INSTALLATION = ("stack.test_installing", "stack.test_up")
KAFKA_IMAGE = "confluentinc/cp-kafka:7.9.1"
KAFKA_CONTAINER_SETTINGS = {
    "KAFKA_AUTO_CREATE_TOPICS_ENABLE": "false",
    "KAFKA_GROUP_MIN_SESSION_TIMEOUT_MS": "1000",
    "KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR": "1",
    "KAFKA_TRANSACTION_STATE_LOG_MIN_ISR": "1",
    "KAFKA_TRANSACTION_STATE_LOG_NUM_PARTITIONS": "1",
    "KAFKA_TRANSACTION_ABORT_TIMED_OUT_TRANSACTION_CLEANUP_INTERVAL_MS": "1000",
}
REDIS_IMAGE = "redis:7.4.2"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A file's tests stay in one process. The files that use Kafka are the slow ones, so they go first."""
    for item in items:
        for fixture in MARKER_OF_FIXTURE.keys() & set(item.fixturenames):
            item.add_marker(MARKER_OF_FIXTURE[fixture])
        file = f"{item.path.parent.name}.{item.path.stem}"
        item.add_marker(pytest.mark.xdist_group("installed" if file in SHARING_AN_INSTALLATION else file))
    first = {item.path for item in items if item.get_closest_marker("kafka")}
    items.sort(key=lambda item: item.path not in first)


def pytest_collection_finish():
    """What has been imported stays to the end, so the garbage collector need not keep looking through it."""
    gc.freeze()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    required = os.environ.get("MHHS_REQUIRE_SERVICES") == "1" and any(map(item.get_closest_marker, SERVICE_MARKERS))
    lacks_shared_files = "shared" in item.fixturenames and not SHARED.is_dir()
    if required and report.skipped and not lacks_shared_files and not hasattr(report, "wasxfail"):
        report.outcome = "failed"
        report.longrepr = f"MHHS_REQUIRE_SERVICES=1, so this test may not skip. {report.longrepr[2]}"
    return report


@pytest.fixture(scope="session")
def shared() -> Path:
    """The folder of real data and reference cases that may not be copied into the project."""
    if not SHARED.is_dir():
        pytest.skip("needs the real data of ../shared, beside the checkout")
    return SHARED


@pytest.fixture(scope="session")
def kafka(tmp_path_factory) -> Iterator[str]:
    """HOST:PORT of a broker that all tests share. Keep to the topics and groups of a `prefix`."""
    if address := os.environ.get("MHHS_TEST_KAFKA"):
        yield address
    elif docker_answers():
        from testcontainers.kafka import KafkaContainer

        with KafkaContainer(KAFKA_IMAGE).with_kraft().with_envs(**KAFKA_CONTAINER_SETTINGS) as container:
            yield container.get_bootstrap_server()
    else:
        broker = available(LocalKafka, tmp_path_factory.mktemp("kafka"), brief=True, settings=STRICT_BROKER)
        broker.start()
        yield broker.address
        broker.kill()


@pytest.fixture(scope="session")
def redis_url(tmp_path_factory) -> Iterator[str]:
    """The URL of a Redis that all tests share. Keep to the keys of a `prefix`."""
    if url := os.environ.get("MHHS_TEST_REDIS"):
        yield url
    elif docker_answers():
        from testcontainers.redis import RedisContainer

        with RedisContainer(REDIS_IMAGE) as container:
            yield f"redis://{container.get_container_host_ip()}:{container.get_exposed_port(6379)}/0"
    else:
        with available(LocalRedis, tmp_path_factory.mktemp("redis")) as server:
            yield server.url


@pytest.fixture
def prefix() -> str:
    """A name for topics, groups and keys that no other test has."""
    return f"test{uuid.uuid4().hex[:12]}"


@pytest.fixture
def new_kafka(tmp_path_factory) -> Iterator[Callable[..., LocalKafka]]:
    """Starts a broker of the test's own, to kill or to configure. Takes the options of `LocalKafka`."""
    yield from own_servers(
        lambda **options: available(LocalKafka, tmp_path_factory.mktemp("kafka"), brief=True, **options)
    )


@pytest.fixture
def new_redis(tmp_path_factory) -> Iterator[Callable[..., LocalRedis]]:
    """Starts a Redis of the test's own, to kill or to configure. Takes the options of `LocalRedis`."""
    yield from own_servers(lambda **options: available(LocalRedis, tmp_path_factory.mktemp("redis"), **options))


@pytest.fixture(scope="session")
def certificate(tmp_path_factory) -> tuple[Path, Path]:
    """PEM files of a certificate for 127.0.0.1 that signs itself, and of its key."""
    if not shutil.which("openssl"):
        pytest.skip("needs openssl to make a certificate")
    folder = tmp_path_factory.mktemp("tls")
    command = (
        "openssl req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=localhost "
        "-addext subjectAltName=IP:127.0.0.1,DNS:localhost -out certificate.pem -keyout key.pem"
    )
    subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    return folder / "certificate.pem", folder / "key.pem"


def available(server_type, folder, **options):
    """A server that is yet to start. What is not installed skips the test; what then fails to start fails it."""
    try:
        return server_type(folder, **options)
    except ServiceError as error:
        pytest.skip(str(error))


def own_servers(make):
    servers = []

    def start(**options):
        servers.append(make(**options))
        servers[-1].start()
        return servers[-1]

    yield start
    for server in servers:
        server.kill()


@cache
def docker_answers() -> bool:
    if not shutil.which("docker"):
        return False
    try:
        return subprocess.run(["docker", "info"], capture_output=True, timeout=20).returncode == 0
    except subprocess.TimeoutExpired:
        return False


@dataclass(frozen=True)
class Done:
    status: int
    out: str
    err: str


@pytest.fixture
def mhhs(monkeypatch, capsys):
    """Runs the command in this process."""

    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["mhhs", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return Done(stopped.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def market(tmp_path) -> Market:
    return Market(tmp_path / "market")


@pytest.fixture
def live(tmp_path) -> Iterator[Live]:
    made = Live(tmp_path / "live")
    with made.engine:
        yield made
