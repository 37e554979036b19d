"""The processors with a hand-turned crank, for what a folder cannot say: standing data between runs, and restarts."""

from contextlib import contextmanager
from pathlib import Path

import polars as pl

from mhhs.formats.catalogue import row_schema
from mhhs.formats.folder import read_folder
from mhhs.formats.history import Step
from mhhs.ledger import Ledger
from mhhs.local import Engine
from tests.market import DAY, Market, Outcome


class Live:
    def __init__(self, folder: Path) -> None:
        self.path = folder / "ledger-0"
        self.engine = Engine.new(folder)
        self._outputs = []

    def play(self, market: Market) -> Outcome:
        for step in read_folder(market.written()).steps():
            self._outputs += self.engine.play(step)
        return Outcome(self._outputs)

    def take(self, topic, /, **row) -> None:
        self._outputs += self.engine.play(Step(topic, pl.from_dicts([row], row_schema(topic))))

    def run(self, run="SF", day=DAY) -> Outcome:
        self.take("calendar", settlement_day=day, run=run)
        return Outcome(self._outputs)

    def forget(self, today, keep_days) -> None:
        list(self.engine.apply(self.engine.runs.retention(today, keep_days)))

    @contextmanager
    def stopped(self):
        """Commits and closes the ledger, gives its file, and opens it again."""
        self.engine.ledgers[0].commit(0)
        self.engine.ledgers[0].close()
        yield self.path
        self.engine.ledgers[0] = Ledger(self.path, 0, 1, durable=False)
