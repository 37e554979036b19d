import os
import subprocess
import sys
from functools import partial

import psutil
import pytest

from mhhs.processes import results_of
from tests.streaming.rig import wait_until


def test_results_come_in_order_from_other_processes(caplog):
    calls = [os.getpid, os.getpid, *(partial(pow, number, 2) for number in range(20))]
    first, second, *squares = results_of(calls, helpers=2)
    assert len({os.getpid(), first, second}) == 3
    assert squares == [number**2 for number in range(20)]
    assert not caplog.records
    assert not any(map(psutil.pid_exists, (first, second)))


def test_calls_and_results_may_be_larger_than_a_pipe():
    texts = [bytes([letter]) * 5_000_000 for letter in b"abcdefg"]
    assert list(results_of((text.upper for text in texts), helpers=2)) == [text.upper() for text in texts]


def test_what_a_call_prints_is_no_part_of_its_result(caplog):
    assert list(results_of([partial(os.write, 1, b"noise")] * 3, helpers=1)) == [5, 5, 5]
    assert not caplog.records


def test_an_error_is_raised_here_in_its_turn(caplog):
    results = results_of([partial(int, "1"), partial(int, "two"), partial(int, "3")], helpers=2)
    assert next(results) == 1
    with pytest.raises(ValueError, match="two"):
        next(results)
    assert not caplog.records


def test_the_work_of_a_killed_helper_is_done_here_and_that_is_said(caplog):
    results = results_of([os.getpid] * 10, helpers=1)
    psutil.Process(next(results)).kill()
    rest = list(results)
    assert (len(rest), rest[-1]) == (9, os.getpid())
    assert ["A helper process stopped" in text for text in caplog.messages] == [True]


def test_the_work_is_done_here_if_no_helper_can_start(monkeypatch, tmp_path, caplog):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "no python"))
    assert list(results_of([os.getpid] * 3, helpers=1)) == [os.getpid()] * 3
    assert "could not start" in caplog.text


def test_a_script_is_not_run_again_and_its_helper_ends_when_it_is_killed(tmp_path):
    script = tmp_path / "no_main_guard.py"
    script.write_text(
        "import os, sys\n"
        "from mhhs.processes import results_of\n"
        "results = results_of([os.getpid] * 5, helpers=1)\n"
        "print(next(results), flush=True)\n"
        "sys.stdin.read()\n"
    )
    with subprocess.Popen([sys.executable, script], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as asking:
        helper = psutil.Process(int(asking.stdout.readline()))
        assert helper.ppid() == asking.pid
        asking.kill()
        assert asking.stdout.read() == b""
    wait_until(lambda: has_ended(helper))


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
