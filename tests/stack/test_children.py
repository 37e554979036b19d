import os
import signal
import subprocess
import sys

import pytest

from mhhs.errors import ServiceError
from mhhs.stack import Child

PARENT = """
import pathlib, sys, time
from mhhs.stack import Child
child = Child("child", ["sh", "-c", 'sleep 300 > "$0" & wait', sys.argv[1]], pathlib.Path(sys.argv[2]))
child.start()
print(flush=True)
time.sleep(300)
"""


def test_children_and_their_children_end_when_their_parent_is_killed(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    command = [sys.executable, "-c", PARENT, pipe, tmp_path / "log"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as parent, pipe.open() as held_by_grandchild:
        parent.stdout.readline()
        parent.kill()
        assert subprocess.run(["cat"], stdin=held_by_grandchild, timeout=30).returncode == 0


def test_a_child_that_ignores_sigterm_is_killed(tmp_path):
    child = Child("stubborn", ["sh", "-c", "trap '' TERM; echo up; sleep 300"], tmp_path / "log")
    child.start()
    child.wait_until(lambda: "up" in child.output(), 30)
    child.stop(seconds=0.2)
    assert child.exit_status == -signal.SIGKILL


def test_a_child_that_dies_while_starting_is_reported_with_its_cause(tmp_path):
    child = Child("Server", ["sh", "-c", "echo 'disk full'; echo '  at frame'; exit 1"], tmp_path / "log")
    child.start()
    with pytest.raises(ServiceError, match=r"Server stopped as it was starting \(disk full\). Its log is"):
        child.wait_until(lambda: False, 30)


def test_a_child_that_is_never_ready_is_not_left_running(tmp_path):
    child = Child("Server", ["sleep", "300"], tmp_path / "log")
    child.start()
    with pytest.raises(ServiceError, match="was not ready"):
        child.wait_until(lambda: False, 0)
    assert not child.running
