"""A second thread for one stage of the work. NumPy and Polars let go of Python's lock, so it has a core to itself."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from threading import Condition, Thread
from typing import Generic, Self, TypeVar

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


class Ahead(Generic[Item]):
    """Like `ahead`, but it begins at once, and goes on until the items that wait take up all the `room`."""

    def __init__(self, items: Iterator[Item], room: int, size_of: Callable[[Item], int] = lambda item: 1) -> None:
        self._room, self._size_of = room, size_of
        self._waiting, self._changed, self._is_over = deque[Item](), Condition(), False
        self._error: BaseException | None = None
        self._thread = Thread(target=self._make, args=[items], daemon=True)
        self._thread.start()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Item:
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._is_over)
            if not self._waiting:
                raise self._error or StopIteration
            self._room += self._size_of(self._waiting[0])
            self._changed.notify_all()
            return self._waiting.popleft()

    def close(self) -> None:
        self._end()
        self._thread.join()

    def _make(self, items: Iterator[Item]) -> None:
        try:
            for item in items:
                with self._changed:
                    self._waiting.append(item)
                    self._room -= self._size_of(item)
                    del item  # or it would stay in memory while the next is made
                    self._changed.notify_all()
                    self._changed.wait_for(lambda: self._room > 0 or self._is_over)
                    if self._is_over:
                        break
        except BaseException as error:
            self._error = error
        self._end()

    def _end(self) -> None:
        with self._changed:
            self._is_over = True
            self._changed.notify_all()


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
