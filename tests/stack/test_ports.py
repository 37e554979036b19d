"""A server starts long after its port is chosen, and no other may be given that port meanwhile."""

import socket
import subprocess
import sys

import psutil
import pytest

from mhhs.stack import free_port, process
from mhhs.stack.local_stack import LocalStack

CHOOSE_FROM_ONE = """
import random
from mhhs.errors import ServiceError
from mhhs.stack import free_port
random.SystemRandom.sample = lambda *_: [{}]
try:
    print(free_port())
except ServiceError:
    print("none")
"""


@pytest.fixture
def in_order(monkeypatch):
    """Every choice tries the same ports in the same order, which is the worst luck that there can be."""
    monkeypatch.setattr("random.SystemRandom.sample", lambda _, ports, count: ports[:count])


def test_a_port_is_given_out_once(in_order):
    assert len({free_port() for _ in range(10)}) == 10


def test_another_process_is_not_given_it():
    done = subprocess.run([sys.executable, "-c", CHOOSE_FROM_ONE.format(free_port())], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("none\n", "")


def test_a_server_can_listen_on_it():
    port = free_port()
    with socket.create_server((process.LOOPBACK, port)) as server:
        assert server.getsockname() == (process.LOOPBACK, port)


def test_a_stack_gives_the_port_named_for_kafka_to_nothing_else(in_order, tmp_path):
    next_choice = free_port() + 1
    stack = LocalStack(tmp_path, next_choice, workers=1, partitions=None, say=print)
    addresses = [stack.settings.kafka, stack.settings.redis, stack.console]
    assert len({address.rstrip("/").rpartition(":")[2] for address in addresses}) == 3


def test_choosing_many_ports_does_not_use_up_open_files():
    before = psutil.Process().num_fds()
    for _ in range(300):
        free_port()
    assert psutil.Process().num_fds() - before < 150
