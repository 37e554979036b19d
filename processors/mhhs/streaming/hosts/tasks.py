"""Work beside a ledger's loop. A thread reads the store as it was when last saved, and the loop commits the results."""

import queue
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field

from mhhs.streaming.hosts.ledger_store import LedgerStore, SavedStore
from mhhs.streaming.kafka.writer import RecordBatch

_GLANCE_S = 0.1
_STOP_S = 2.0


@dataclass(frozen=True)
class TaskResult:
    """Records that must commit together."""

    records: list[RecordBatch] = field(default_factory=list)
    when_committed: Callable[[], object] = lambda: None


class Task:
    """It gets no more than one result ahead of the loop. A step that yields None only lets it be stopped."""

    def __init__(
        self,
        store: LedgerStore,
        work: Callable[[SavedStore], Iterator[TaskResult | None]],
        *,
        only_for_runs: bool = False,
    ) -> None:
        self.store, self.has_ended = store, False
        self._saved = store.saved(only_for_runs=only_for_runs)
        self._results = queue.Queue[TaskResult | Exception | None](1)
        self._thread = threading.Thread(target=self._run, args=(work,), daemon=True)
        self._thread.start()

    def take(self) -> TaskResult | None:
        """The next result, if it is ready. What went wrong in the thread is raised here."""
        with suppress(queue.Empty):
            if isinstance(result := self._results.get_nowait(), TaskResult):
                return result
            self.stop()
            if result:
                raise result
        return None

    def stop(self) -> None:
        if not self.has_ended:
            self.has_ended = True
            self._saved.release()
            self._thread.join(_STOP_S)

    def _run(self, work: Callable[[SavedStore], Iterator[TaskResult | None]]) -> None:
        try:
            for result in work(self._saved):
                if result:
                    self._hand_over(result)
                if self.has_ended:
                    return
            self._hand_over(None)
        except Exception as error:
            self._hand_over(error)

    def _hand_over(self, result: TaskResult | Exception | None) -> None:
        while not self.has_ended:
            with suppress(queue.Full):
                self._results.put(result, timeout=_GLANCE_S)
                return


class LoopTask:
    """Work that needs the store as it stands, so the loop does it, a short step at each turn."""

    def __init__(self, store: LedgerStore, steps: Iterator[TaskResult | None]) -> None:
        self.store, self.has_ended, self._steps = store, False, steps

    def take(self) -> TaskResult | None:
        try:
            return next(self._steps) if self.store.is_at_rest else None
        except StopIteration:
            self.stop()
            return None

    def stop(self) -> None:
        self.has_ended = True
