"""Other processes for work that holds Python's lock, which threads cannot share out.

`multiprocessing` would not do. It unpickles, a fork can deadlock Polars, and its other ways run the caller's script
again. A helper here knows one function and two pipes, so it ends when they close, even if this process is killed.
"""

import logging
import os
import pkgutil
import signal
import subprocess
import sys
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing, suppress
from functools import partial
from itertools import repeat
from pathlib import Path
from typing import IO, Any, Generic, TypeVar, get_type_hints

import msgspec

from mhhs.threads import Behind, ahead
from mhhs.tuning import tune_process

log = logging.getLogger(__name__)

Task = TypeVar("Task")
Result = TypeVar("Result")

MOST_HELPERS = 4
"""The process that takes their results could not keep up with more."""

_TASKS_EACH = 2
"""One under way, and one that the helper has read ahead. So neither side waits for the other to empty a pipe."""
_PIPE_BYTES = 1 << 20
_MARK, _LENGTH_BYTES = b"MHHS", 8
"""Each message begins with these. Anything else is what a helper's Python printed as it started."""


def helpers_worth_having() -> int:
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    return min(cores, MOST_HELPERS) if cores > 1 else 0


def results_of(work: Callable[[Task], Result], tasks: Iterable[Task], helpers: int) -> Generator[Result, None, None]:
    """In order. With no helpers, the work is done here."""
    if not helpers:
        yield from map(work, tasks)
        return
    with closing(Helpers(work, helpers)) as team:
        for task in tasks:
            yield from team.do(task)
        yield from team.results()


class Helpers(Generic[Task, Result]):
    """`work` is a function of a module. Its annotations say what is sent: msgspec's types, frames and paths.

    A task must be safe to do twice, because one that a helper fails in is done again here.
    """

    def __init__(self, work: Callable[[Task], Result], count: int, pinned: bool = False) -> None:
        """If they are `pinned`, and there is one for every core, each keeps to its own.

        That suits many small calls to Polars, which hands each to another thread: waking it on another core is slow.
        """
        cores = os.sched_getaffinity(0) if pinned and sys.platform == "linux" else ()
        self._team = deque(_Helper(work, core) for core in (cores if len(cores) == count else [None] * count))
        self._asked = deque[_Helper[Task, Result]]()

    def do(self, task: Task) -> list[Result]:
        """Returns the result of any earlier task that had to be waited for."""
        ready = list(self.results(left=_TASKS_EACH * len(self._team) - 1))
        self._team.rotate()
        self._team[0].ask(task)
        self._asked.append(self._team[0])
        return ready

    def results(self, left: int = 0) -> Iterator[Result]:
        while len(self._asked) > left:
            yield self._asked.popleft().result()

    def wait(self) -> None:
        deque(self.results(), maxlen=0)

    def close(self) -> None:
        """Work that is not finished is dropped."""
        for helper in self._team:
            helper.close()


class _Helper(Generic[Task, Result]):
    def __init__(self, work: Callable[[Task], Result], core: int | None) -> None:
        self._work, self._result_type, self._tasks = work, get_type_hints(work)["return"], deque[Task]()
        self._process: subprocess.Popen[bytes] | None = None
        self._has_warned = False
        with suppress(OSError):
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, f"{work.__module__}:{work.__qualname__}"],
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path)), "POLARS_MAX_THREADS": "1"},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                pipesize=_PIPE_BYTES,
            )
            if core is not None:
                os.sched_setaffinity(self._process.pid, {core})

    def ask(self, task: Task) -> None:
        self._tasks.append(task)
        try:
            if self._process and self._process.stdin:
                _send(self._process.stdin, task)
        except (OSError, UnicodeEncodeError):  # the second is for a file whose name is not Unicode
            self.close()

    def result(self) -> Result:
        task = self._tasks.popleft()
        if self._process and self._process.stdout:
            with suppress(OSError, EOFError):
                result: Result = _received(self._process.stdout, self._result_type)
                return result
        self.close()
        result = self._work(task)
        if not self._has_warned:
            log.warning("A helper process stopped, or could not start. Its work is done all the same, more slowly.")
            self._has_warned = True
        return result

    def close(self) -> None:
        if process := self._process:
            self._process = None
            with suppress(OSError), process:
                process.kill()


def _send(pipe: IO[bytes], value: object) -> None:
    message = msgspec.msgpack.encode(value, enc_hook=_as_bytes)
    pipe.write(_MARK + len(message).to_bytes(_LENGTH_BYTES))
    pipe.write(message)
    pipe.flush()


def _received(pipe: IO[bytes], kind: Any) -> Any:
    if pipe.read(len(_MARK)) != _MARK:
        raise EOFError
    length = int.from_bytes(pipe.read(_LENGTH_BYTES))
    if not length or len(message := pipe.read(length)) < length:
        raise EOFError
    return msgspec.msgpack.decode(message, type=kind, dec_hook=_from_bytes)


def _as_bytes(value: Any) -> bytes | memoryview:
    return os.fsencode(value) if isinstance(value, Path) else value.write_ipc_stream(None).getbuffer()


def _from_bytes(kind: type, data: bytes) -> object:
    import polars as pl  # Not before a helper has tuned its process.

    return Path(os.fsdecode(data)) if kind is Path else pl.read_ipc_stream(data)


def _or_exit(work: Callable[..., Result], *arguments: object) -> Result:
    """Whichever thread fails, the pipes close at once, and so the process that asked is not left waiting."""
    try:
        return work(*arguments)
    except BaseException:
        os._exit(1)


def _serve(name: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # an exception would wait for the thread that reads
    tune_process()
    results, sending = os.fdopen(os.dup(1), "wb"), Behind(1)
    os.dup2(2, 1)
    work = pkgutil.resolve_name(name)
    task_type, _ = get_type_hints(work).values()
    for task in ahead(_or_exit(_received, pipe, task_type) for pipe in repeat(sys.stdin.buffer)):
        sending.do(partial(_or_exit, _send, results, _or_exit(work, task)))


if __name__ == "__main__":
    _serve(sys.argv[1])
