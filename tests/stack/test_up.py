import json
import signal
import subprocess
import sys
from pathlib import Path
from urllib.request import urlopen

import psutil
import pytest

from mhhs.errors import ServiceError
from mhhs.stack import free_port, jars
from tests.stack.cases import CASES, assert_settled_as_expected
from tests.stack.docker import health_check
from tests.stack.installation import plain_environment
from tests.stack.up import Up

MHHS = Path(sys.executable).with_name("mhhs")
CASE = CASES / "quarter-hours"


@pytest.fixture(scope="module")
def stack(from_wheel, tmp_path_factory):
    """From the wheel, in an awkward folder, for a user whose variables are set for some other cluster."""
    try:
        jars.java(), jars.class_path()
    except ServiceError as error:
        pytest.skip(str(error))
    elsewhere = {"MHHS_TLS": "1", "MHHS_SASL_USER": "u", "MHHS_SASL_PASSWORD": "p", "MHHS_ROLE": "intake"}
    data = tmp_path_factory.mktemp("up") / "my data, née stack"
    with Up(from_wheel.mhhs, data, "--workers=2", MHHS_SESSION_SECONDS="3", **elsewhere) as up:
        up.ready_line()
        yield up


def refusal(*options: object, **variables: str) -> str:
    command = [MHHS, "up", *map(str, options)]
    done = subprocess.run(command, env=plain_environment() | variables, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stdout) == (2, "")
    assert "Traceback" not in done.stderr
    return done.stderr.splitlines()[-1]


def status(installation, stack) -> dict:
    return json.loads(installation.run(installation.mhhs, "status", "--json", "--kafka", stack.kafka))


@pytest.mark.kafka
class TestRunning:
    def test_the_ready_line_gives_the_addresses(self, stack):
        assert stack.ready_line().startswith(f"ready: Kafka at {stack.kafka}, Redis at redis://127.0.0.1:")
        with urlopen(stack.console) as page:
            assert b"<html" in page.read()

    def test_everything_listens_on_loopback_only(self, stack):
        sockets = [each for child in stack.children() for each in child.net_connections("tcp")]
        listening = [each.laddr for each in sockets if each.status == psutil.CONN_LISTEN]
        assert {address.ip for address in listening} == {"127.0.0.1"}
        assert len(listening) == 5  # broker, controller, Redis and two workers

    def test_the_images_health_check_tells_a_worker_from_none(self, stack):
        for port, healthy in ((stack.console.rstrip("/").rpartition(":")[2], True), (str(free_port()), False)):
            command = [sys.executable, *health_check()[1:]]
            done = subprocess.run(command, env={"MHHS_HTTP_PORT": port}, capture_output=True)
            assert (done.returncode == 0) == healthy

    def test_its_folder_and_its_port_are_refused_to_another(self, stack, tmp_path):
        assert "another `mhhs up` is using" in refusal("--data", stack.data, "--port", free_port())
        assert f"cannot listen on {stack.kafka}" in refusal("--data", tmp_path, "--port", stack.port)

    def test_a_dead_worker_is_restarted_and_the_data_outlasts_a_stop_while_another_stack_runs(
        self, stack, from_wheel, tmp_path
    ):
        with Up(MHHS, tmp_path / "other") as other:
            victim = stack.children("worker")[0]
            victim.kill()
            stack.wait_until(lambda: "ended with status -9, and restarts now" in stack.said)
            from_wheel.run(from_wheel.mhhs, "settle", CASE / "input", "--out", tmp_path / "out", "--kafka", stack.kafka)
            assert_settled_as_expected(CASE, tmp_path / "out")
            assert len(stack.children("worker")) == 2 and victim not in stack.children("worker")
            assert other.console != stack.console
            assert status(from_wheel, other)["latest_runs"] == []
            other.stop(signal.SIGINT)

        before = status(from_wheel, stack)["latest_runs"]
        stack.stop(signal.SIGTERM)
        stack.start()
        stack.ready_line()
        after = status(from_wheel, stack)
        assert after["latest_runs"] == before != []
        assert {group["workers"] for group in after["groups"]} == {2}

    def test_a_stop_while_it_is_starting_leaves_nothing_running(self, stack, tmp_path):
        with Up(MHHS, tmp_path / "early") as early:
            early.wait_until(lambda: early.children("kafka.tools.StorageTool"))
            early.stop()


@pytest.mark.parametrize(
    ("java", "advice"),
    [(None, "apt-get install default-jre-headless"), ('openjdk version "17.0.15"', "apt-get install maven")],
)
@pytest.mark.slow
def test_it_says_what_to_install(tmp_path, java, advice):
    if java:
        (tmp_path / "java").write_text(f"#!/bin/sh\necho '{java}' >&2\n")
        (tmp_path / "java").chmod(0o755)
    variables = {"PATH": str(tmp_path), "JAVA_HOME": "", "MHHS_CACHE": str(tmp_path / "cache")}
    assert advice in refusal("--data", tmp_path / "data", "--port", free_port(), **variables)


@pytest.mark.slow
def test_a_folder_of_a_later_release_is_refused(tmp_path):
    (tmp_path / "mhhs-format").write_text("2\n")
    assert "has format version 2, and this release reads up to 1" in refusal("--data", tmp_path)
