"""Other processes for work that holds Python's lock, which threads cannot share out.

`multiprocessing` would not do. It unpickles, a fork can deadlock Polars, and its other ways run the caller's script
again. A helper here knows only two pipes, so it ends when they close, even if this process is killed.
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


class Team:
    """Helpers that start when they are first needed, and can do one kind of work after another.

    If they are `pinned`, and there is one for every core, each keeps to its own. That suits many small calls to Polars,
    which hands each to another thread: waking that on another core is slow.
    """

    def __init__(self, size: int, pinned: bool = False) -> None:
        cores = os.sched_getaffinity(0) if pinned and sys.platform == "linux" else ()
        self._cores = [*cores] if len(cores) == size else [None] * size
        self._members: list[_Helper] = []

    def __len__(self) -> int:
        return len(self._cores)

    def start(self, work: Callable[..., object]) -> list["_Helper"]:
        """Each imports the work's module at once, while it has nothing else to do."""
        self._members = self._members or list(map(_Helper, self._cores))
        for member in self._members:
            member.send(work.__module__)
        return self._members

    def close(self) -> None:
        while self._members:
            self._members.pop().close()


def results_of(
    work: Callable[[Task], Result], tasks: Iterable[Task], helpers: int | Team
) -> Generator[Result, None, None]:
    """In order. With no helpers, the work is done here."""
    if not helpers:
        yield from map(work, tasks)
        return
    with closing(Helpers(work, helpers)) as some:
        for task in tasks:
            yield from some.do(task)
        yield from some.results()


class Helpers(Generic[Task, Result]):
    """`work` is a function of a module. Its annotations say what is sent: msgspec's types, frames and paths.

    A task must be safe to do twice, because one that a helper fails in is done again here.
    """

    def __init__(self, work: Callable[[Task], Result], count: int | Team) -> None:
        self._work, self._result_type = work, get_type_hints(work)["return"]
        self._team = count if isinstance(count, Team) else Team(count)
        self._is_lent = self._team is count
        self._members = deque(self._team.start(work))
        self._asked = deque[tuple[_Helper, Task]]()

    def do(self, task: Task) -> list[Result]:
        """Returns the result of any earlier task that had to be waited for."""
        ready = list(self.results(left=_TASKS_EACH * len(self._members) - 1))
        self._members.rotate()
        self._members[0].send(f"{self._work.__module__}:{self._work.__qualname__}", task)
        self._asked.append((self._members[0], task))
        return ready

    def results(self, left: int = 0) -> Iterator[Result]:
        while len(self._asked) > left:
            helper, task = self._asked[0]
            result = helper.result(self._result_type, partial(self._work, task))
            self._asked.popleft()
            yield result

    def wait(self) -> None:
        deque(self.results(), maxlen=0)

    def close(self) -> None:
        """Work that is not finished is dropped. A team that was lent lives on, if it has none."""
        if self._asked or not self._is_lent:
            self._team.close()


class _Helper:
    def __init__(self, core: int | None) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._has_warned = False
        with suppress(OSError):
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path)), "POLARS_MAX_THREADS": "1"},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                pipesize=_PIPE_BYTES,
            )
            if core is not None:
                os.sched_setaffinity(self._process.pid, {core})

    def send(self, *values: object) -> None:
        """A module's name, or a function's name and its task."""
        try:
            for value in values:
                if self._process and self._process.stdin:
                    _send(self._process.stdin, value)
        except (OSError, UnicodeEncodeError):  # the second is for a file whose name is not Unicode
            self.close()

    def result(self, kind: Any, instead: Callable[[], Result]) -> Result:
        if self._process and self._process.stdout:
            with suppress(OSError, EOFError):
                result: Result = _received(self._process.stdout, kind)
                return result
        self.close()
        result = instead()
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


def _next_task(pipe: IO[bytes]) -> Callable[[], object]:
    while not callable(work := pkgutil.resolve_name(_received(pipe, str))):
        pass  # it was a module, to import
    task_type, _ = get_type_hints(work).values()
    return partial(work, _received(pipe, task_type))


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # an exception would wait for the thread that reads
    tune_process()
    results, sending = os.fdopen(os.dup(1), "wb"), Behind(1)
    os.dup2(2, 1)
    for task in ahead(_or_exit(_next_task, pipe) for pipe in repeat(sys.stdin.buffer)):
        sending.do(partial(_or_exit, _send, results, _or_exit(task)))


if __name__ == "__main__":
    _serve()
