"""A second thread for one stage of the work. NumPy and Polars let go of Python's lock, so it has a core to itself."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")


def ahead(items: Iterator[Item]) -> Iterator[Item]:
    """Each item is made while the one before it is in use. An error comes in its turn."""

    def one() -> list[Item]:
        return next(([item] for item in items), [])

    with ThreadPoolExecutor(max_workers=1) as thread:
        made = one()
        while made:
            coming = thread.submit(one)
            yield made.pop()
            made = coming.result()


class Behind:
    """Does work in the order given, at most a few pieces behind. An error is raised by a later call."""

    def __init__(self, most_waiting: int) -> None:
        self._thread = ThreadPoolExecutor(max_workers=1)
        self._waiting = deque[Future[None]]()
        self._most_waiting = most_waiting

    def do(self, work: Callable[[], None]) -> None:
        self._waiting.append(self._thread.submit(work))
        self.wait(self._most_waiting)

    def wait(self, left: int = 0) -> None:
        while len(self._waiting) > left:
            self._waiting.popleft().result()

    def close(self) -> None:
        """Work that has not begun is dropped."""
        self._thread.shutdown(cancel_futures=True)
