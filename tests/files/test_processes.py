import os
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import polars as pl
import psutil
import pytest

from mhhs.processes import Helpers, Team, results_of
from tests.files.helped import doubled, square_and_process, upper
from tests.streaming.rig import wait_until

NUMBERS, SQUARES = [str(number) for number in range(10)], tuple(number**2 for number in range(10))


def test_results_come_in_order_from_other_processes_which_then_end(caplog):
    squares, processes = zip(*results_of(square_and_process, NUMBERS, helpers=2), strict=True)
    assert (squares, len({*processes} - {os.getpid()}), caplog.messages) == (SQUARES, 2, [])
    assert not any(map(psutil.pid_exists, processes))


def test_frames_and_paths_are_sent_and_may_be_larger_than_a_pipe(caplog):
    path, rows = (
        Path(os.fsdecode(b"caf\xe9")),
        pl.select(number=pl.int_range(500_000), text=pl.lit("A", pl.Categorical)),
    )
    results = list(results_of(doubled, [(path, rows)] * 7, helpers=2))
    assert [(at, twice.equals(pl.concat([rows, rows]))) for at, twice in results] == [(path / "again", True)] * 7
    assert not caplog.messages


def test_an_error_is_raised_here_in_its_turn():
    results = results_of(square_and_process, ["3", "two", "1"], helpers=2)
    assert next(results)[0] == 9
    with pytest.raises(ValueError, match="two"):
        next(results)


def test_the_work_of_a_killed_helper_is_done_here_and_that_is_said(caplog):
    results = results_of(square_and_process, NUMBERS, helpers=1)
    psutil.Process(next(results)[1]).kill()
    squares, processes = zip(*results, strict=True)
    assert (squares, processes[-1]) == (SQUARES[1:], os.getpid())
    assert ["A helper process stopped" in text for text in caplog.messages] == [True]


def test_a_team_goes_on_to_other_work_but_never_with_the_results_of_work_that_was_dropped():
    with closing(Team(1)) as team:
        [(_, first)] = results_of(square_and_process, ["2"], team)
        assert list(results_of(upper, "ab", team)) == ["A", "B"]
        assert list(results_of(square_and_process, ["3"], team)) == [(9, first)]
        with closing(Helpers(upper, team)) as dropped:
            dropped.do("c")
        assert list(results_of(upper, "d", team)) == ["D"]
    assert first != os.getpid() and not psutil.pid_exists(first)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux binds a process to a core")
@pytest.mark.parametrize("spare_helpers", [0, 1])
def test_helpers_keep_to_a_core_each_only_if_there_is_one_for_every_core(spare_helpers):
    allowed = os.sched_getaffinity(0)
    cores = set(sorted(allowed)[:2])
    os.sched_setaffinity(0, cores)
    try:
        with closing(Team(len(cores) + spare_helpers, pinned=True)) as team:
            processes = {process for _, process in results_of(square_and_process, "123", team)}
            bound = sorted(sorted(os.sched_getaffinity(process)) for process in processes)
    finally:
        os.sched_setaffinity(0, allowed)
    assert bound == ([sorted(cores)] * len(team) if spare_helpers else [[core] for core in sorted(cores)])


def test_the_work_is_done_here_if_no_helper_can_start(monkeypatch, tmp_path, caplog):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "no python"))
    assert list(results_of(upper, "abc", helpers=1)) == ["A", "B", "C"]
    assert "could not start" in caplog.text


def test_the_work_is_done_here_if_python_prints_as_it_starts(monkeypatch, tmp_path, caplog):
    (tmp_path / "sitecustomize.py").write_text("print('Welcome to this computer', flush=True)")
    monkeypatch.syspath_prepend(tmp_path)
    assert list(results_of(upper, "abc", helpers=1)) == ["A", "B", "C"]
    assert "could not start" in caplog.text


def test_a_task_whose_text_cannot_be_sent_is_done_here():
    assert list(results_of(upper, ["a", "b\udce9", "c"], helpers=1)) == ["A", "B\udce9", "C"]


def test_a_script_is_not_run_again_and_its_helper_ends_when_it_is_killed(tmp_path):
    script = tmp_path / "no_main_guard.py"
    script.write_text(
        "import sys\n"
        f"sys.path[:0] = {sys.path!r}\n"
        "from mhhs.processes import results_of\n"
        "from tests.files.helped import square_and_process\n"
        "results = results_of(square_and_process, '12345', helpers=1)\n"
        "print(next(results)[1], flush=True)\n"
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
