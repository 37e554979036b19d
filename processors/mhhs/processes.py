"""Other processes for work that holds Python's lock, which threads cannot share out.

`multiprocessing` would not do. A fork can deadlock Polars, and its other ways run the caller's script again.
A helper here knows only its two pipes, so it ends when they close, even if this process is killed.
"""

import logging
import os
import pickle
import subprocess
import sys
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing, suppress
from functools import partial
from itertools import repeat
from typing import IO, Generic, TypeVar

from mhhs.threads import Behind, ahead
from mhhs.tuning import tune_process

log = logging.getLogger(__name__)

Result = TypeVar("Result")

MOST_HELPERS = 4
"""The process that takes their results could not keep up with more."""

_CALLS_EACH = 2
"""One under way, and one that the helper has read ahead. So neither side waits for the other to empty a pipe."""
_PIPE_BYTES = 1 << 20
_LOST = (OSError, EOFError, pickle.UnpicklingError)


def helpers_worth_having() -> int:
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    return min(cores, MOST_HELPERS) if cores > 1 else 0


def results_of(calls: Iterable[Callable[[], Result]], helpers: int) -> Generator[Result, None, None]:
    """In order. With no helpers, the calls are made here."""
    if not helpers:
        yield from (call() for call in calls)
        return
    with closing(Helpers[Result](helpers)) as team:
        for call in calls:
            yield from team.do(call)
        yield from team.results()


class Helpers(Generic[Result]):
    """A call must pickle, and be safe to make twice: one that a helper fails in is made again here."""

    def __init__(self, count: int) -> None:
        self._team = deque(_Helper[Result]() for _ in range(count))
        self._asked = deque[_Helper[Result]]()

    def do(self, call: Callable[[], Result]) -> list[Result]:
        """Returns the result of any earlier call that had to be waited for."""
        ready = list(self.results(left=_CALLS_EACH * len(self._team) - 1))
        self._team.rotate()
        self._team[0].ask(call)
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


class _Helper(Generic[Result]):
    def __init__(self) -> None:
        self._calls = deque[Callable[[], Result]]()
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

    def ask(self, call: Callable[[], Result]) -> None:
        self._calls.append(call)
        if self._process and self._process.stdin:
            with suppress(OSError):
                _send(self._process.stdin, call)

    def result(self) -> Result:
        call = self._calls.popleft()
        if self._process and self._process.stdout:
            with suppress(*_LOST):
                result: Result = pickle.load(self._process.stdout)
                return result
        self.close()
        result = call()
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
    pickle.dump(value, pipe, pickle.HIGHEST_PROTOCOL)
    pipe.flush()


def _or_exit(work: Callable[..., Result], *arguments: object) -> Result:
    """Whichever thread fails, the pipes close at once, and so the process that asked is not left waiting."""
    try:
        return work(*arguments)
    except BaseException:
        os._exit(1)


def _serve() -> None:
    tune_process()
    results, sending = os.fdopen(os.dup(1), "wb"), Behind(1)
    os.dup2(2, 1)
    for call in ahead(_or_exit(pickle.load, pipe) for pipe in repeat(sys.stdin.buffer)):
        sending.do(partial(_or_exit, _send, results, _or_exit(call)))


if __name__ == "__main__":
    _serve()
