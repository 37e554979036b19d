"""A store as the simulation's host: a history is cut into deliveries, and writers die at any step of one."""

import random
from collections import Counter
from contextlib import ExitStack, suppress
from itertools import chain, count
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

from mhhs import files
from mhhs.errors import InputError, MhhsError
from mhhs.formats.history import Step
from mhhs.rules.days import instant
from mhhs.store import Store
from mhhs.store.news import News
from tests.model.nasty.scene import NOW
from tests.model.results import Results

FAULTS = ("killed writer", "full disk")


class Killed(BaseException):
    pass


class StoreHost:
    def __init__(self, folder: Path, draw: random.Random) -> None:
        self.results = Results()
        self.faults: Counter[str] = Counter()
        self._path, self._draw, self._waiting = folder / "store", draw, list[Step]()
        self._delivery_rate, self._deliveries = draw.choice((0.05, 0.2)), 0
        self._undoing = ExitStack()
        clock = SimpleNamespace(time_ns=lambda: 1000 * instant(NOW))
        self._undoing.enter_context(mock.patch("mhhs.intake.processor.time", clock))

    def close(self) -> None:
        self._undoing.close()

    def take(self, step: Step) -> None:
        self._waiting.append(step)
        if self._draw.random() < self._delivery_rate:
            self._deliver()

    def drain(self) -> None:
        """The results are what the store gives back from its files."""
        self._deliver()
        with Store.reading(self._path) as store:
            assessments = [("dce_assessments", store.engine.runs.assessments())]
            for name, batch in chain(store.results.rejections(), store.published(lambda run: True), assessments):
                self.results.add_batch(name, batch)

    def _deliver(self) -> None:
        """Like a user, it tries again until the store says that it has the delivery."""
        self._deliveries += 1
        while self._held() < self._deliveries:
            with ExitStack() as fault:
                if self._draw.random() < 0.4:
                    self._arrange(self._draw.choice(FAULTS), fault)
                self._write()
        self._waiting = []

    def _write(self) -> None:
        with Store.writing(self._path) as store:
            news = News(store)
            for step in map(news.of, self._waiting):
                for name, batch in store.engine.play(step) if len(step.frame) else ():
                    store.add(name, batch)
            store.commit()

    def _arrange(self, fault: str, undoing: ExitStack) -> None:
        """It strikes as some file is flushed, before the commit or after. A killed writer tidies nothing up."""
        calls, strike = count(), self._draw.randrange(self._draw.choice((4, 30)))

        def flush(path: Path) -> None:
            if next(calls) == strike:
                self.faults[fault] += 1
                raise Killed if fault == "killed writer" else OSError(28, "No space left on device")

        undoing.enter_context(suppress(Killed, MhhsError))
        undoing.enter_context(mock.patch.object(files, "flush", flush))
        if fault == "killed writer":
            undoing.enter_context(mock.patch.object(Store, "_tidy_up"))

    def _held(self) -> int:
        with suppress(InputError), Store.reading(self._path) as store:
            return store.memory.deliveries
        return 0
