"""Plays made-up days through a rig, then sets all that it published against the same days settled in one process."""

import hashlib
import threading
from collections import Counter
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from datetime import date, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from mhhs.blocks import Output
from mhhs.formats.history import Step
from mhhs.generator.portfolio import Portfolio
from mhhs.local import Engine
from mhhs.protocol.questions import Live
from mhhs.streaming.client.player import Player
from mhhs.streaming.kafka.writer import RecordBatch, Writer
from mhhs.streaming.topics.completed import REPORTS
from mhhs.streaming.topics.questions import Asker
from tests.generator import steps
from tests.streaming.rig import Rig

NEVER_REGISTERED = "9900000000006"
COMPARED = (*REPORTS, "rejections", "manifests")
PARTICULAR_TO_KAFKA = ("inputs", "cut", "trigger_id", "standing_version", "run_at")


class Trial:
    """A round is one day of a portfolio: its standing data, registrations, readings, revisions and runs."""

    def __init__(self, rig: Rig, seed: int, meters: int) -> None:
        self.steps: list[Step] = []
        self.garbage = 0
        self.runs = 0
        self._rig, self._seed, self._meters = rig, seed, meters

    @property
    def messages(self) -> int:
        return self.garbage + sum(len(step.frame) for step in self.steps if step.name in ("readings", "registrations"))

    @contextmanager
    def playing(self) -> Iterator[Future[None]]:
        """Plays whole rounds, at least one, for as long as the block lasts."""
        enough, played = threading.Event(), Future[None]()

        def play() -> None:
            try:
                played.set_result(self._play_until(enough))
            except BaseException as failure:
                played.set_exception(failure)

        threading.Thread(target=play, daemon=True).start()
        try:
            yield played
        finally:
            enough.set()
        self._rig.wait_until(played.done)
        played.result()

    def _play_until(self, enough: threading.Event) -> None:
        writer = Writer(self._rig.cluster)
        with Player(self._rig.settings) as player:
            for number in range(10_000):
                for step in self._round(number):
                    self.runs += sum(name == "manifests" for name, _ in player.play(step))
                    self.steps.append(step)
                    if step.name in ("readings", "registrations"):
                        self.garbage += 1
                        writer.send([RecordBatch(step.name, [None], [b"garbage %d" % self.garbage])])
                if enough.is_set():
                    break
            list(player.drain())

    def differences(self) -> list[str]:
        with TemporaryDirectory() as folder, Engine.new(Path(folder), self._rig.partitions) as engine:
            wanted = _counted(output for step in self.steps for output in engine.play(step))
            wanted_tallies = _tallies(engine.ask(Live(), None))
        found = _counted((name, self._rig.published(name)) for name in COMPARED)
        lines = [
            f"{name}: {(wanted[name] - found[name]).total()} missing, {(found[name] - wanted[name]).total()} unexpected"
            for name in COMPARED
            if wanted[name] != found[name]
        ]
        assert wanted["manifests"] and wanted["rejections"] and wanted["bm_unit_volumes"], "there is nothing to compare"
        letters = Counter(self._rig.published("dead_letters")["value"])
        if letters != Counter(b"garbage %d" % number for number in range(1, self.garbage + 1)):
            lines.append(f"dead letters: {letters.total()} for {self.garbage} bad messages")
        if (tallies := _tallies(Asker(self._rig.cluster).ask(Live()))) != wanted_tallies:
            lines.append(f"tallies: {dict(tallies)}, not {dict(wanted_tallies)}")
        return lines

    def _round(self, number: int) -> Iterator[Step]:
        portfolio = Portfolio(
            self._meters,
            first_day=date(2022, 1, 10) + timedelta(days=number),
            runs=("II", "RF") if number % 3 == 2 else ("II", "SF"),
            disconnected=self._meters // 20 if number % 10 == 1 else 0,
            seed=self._seed + number // 4,
            batch_meters=self._meters // 5,
        )
        for step in steps.history(portfolio):
            if step.name == "readings":
                strays = step.frame.head(1).with_columns(mpan=pl.lit(NEVER_REGISTERED))
                step = Step(step.name, pl.concat([step.frame, strays]))
            yield step
        if self._rig.slice_rows and number % 3 == 0:
            yield steps.step("calendar", pl.DataFrame({"settlement_day": [portfolio.first_day], "run": "AC"}))


def _counted(outputs: Iterable[Output]) -> dict[str, Counter[bytes]]:
    counts: dict[str, Counter[bytes]] = {name: Counter() for name in COMPARED}
    for name, frame in outputs:
        if name in counts:
            lines = frame.select(pl.exclude(PARTICULAR_TO_KAFKA)).write_ndjson().encode().splitlines()
            counts[name].update(hashlib.blake2b(line, digest_size=12).digest() for line in lines)
    return counts


def _tallies(answers) -> Counter[str]:
    return sum((Counter(answer.tallies) for answer in answers), Counter())
