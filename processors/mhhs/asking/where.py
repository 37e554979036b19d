"""Where a question is put: to a folder, which is played first, a store or a stack."""

import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Self

from mhhs import hosts
from mhhs.analysis.source import AsOf, Host, RunPattern, Source
from mhhs.arguments import day_of
from mhhs.errors import InputError
from mhhs.formats.folder.summary import Summary
from mhhs.formats.output.results import Results
from mhhs.formats.output.staging import CONTENTS
from mhhs.formats.read_options import ReadOptions
from mhhs.pricing.kept_runs import KeptRuns
from mhhs.settling import PlayOptions, Progress, playing
from mhhs.streaming.settings import Settings


@dataclass(frozen=True)
class Where:
    store: Path | None
    kafka: str | Settings | None
    prefix: str | None
    reading: ReadOptions
    derive_load_shapes: bool
    check_clock: bool
    tell: Callable[[Iterable[str]], None]
    """Takes remarks."""
    progress_bar: Callable[[], AbstractContextManager[Progress]] = lambda: nullcontext(PlayOptions().progress)

    def warn(self, text: str) -> None:
        self.tell([f"Warning: {text}"])

    @contextmanager
    def opened(self, folder: Path | None, day: date | None, wanted: Sequence[RunPattern] = ()) -> Iterator[Source]:
        """`day` is the only day that will be asked about, if there is one.

        `wanted` are runs named with --day. If the folder lacks one, it gets the SF run that settle would add.
        """
        if folder is None:
            with self.host() as host:
                yield host.source()
            return
        with ExitStack() as stack:
            with self.progress_bar() as progress:
                options = self.play_options(progress)
                history = stack.enter_context(
                    playing(folder, replace(options, reading=replace(self.reading, asked_about=day)))
                )
                deque(history.outputs([day] if day else None), maxlen=0)
                made = history.processors.source()
                if day and any(name.run in (None, "SF") and not made.has(name) for name in wanted):
                    deque(history.run_now(day), maxlen=0)
                deque(history.derive_shapes(day) if day else (), maxlen=0)
            self._tell_of(history.folder.summary)
            yield history.processors.source()

    @contextmanager
    def published(self, folder: Path | None, days: Sequence[date], *, needs_rates: bool = False) -> Iterator[Host]:
        """For reading what the runs of these days published."""
        if folder is None:
            with self.host() as host:
                yield host
            return
        if (folder / CONTENTS).exists() and not any(folder.glob("registrations*")):
            raise InputError(f"{folder} holds results. Give the folder that was settled, which has the standing data.")
        with ExitStack() as stack:
            with self.progress_bar() as progress:
                history = stack.enter_context(playing(folder, self.play_options(progress)))
                if needs_rates and history.folder.summary.unusable_schedules:
                    raise InputError("\n".join(history.folder.summary.unusable_schedules))
                kept = stack.enter_context(KeptRuns(history.processors.source))
                for output in history.outputs(days):
                    kept.add(*output)
            self._tell_of(history.folder.summary)
            yield kept

    def _tell_of(self, summary: Summary) -> None:
        self.tell(f"Warning: {warning}" for warning in summary.warnings)
        if summary.skipped_rows:
            self.tell([f"Rows skipped as unreadable: {summary.skipped_rows:,}. mhhs check lists them."])

    @contextmanager
    def as_of(self, folder: Path | None, day: str | None, run: str | None, now: bool) -> Iterator[AsOf]:
        """The run that the options name. A day that has had no run is taken as it stands."""
        name = run_name(day, run)
        if now and (name.day is None or name.run):
            raise InputError("--now needs --day, and takes no --run.")
        with self.opened(folder, name.day, [name] if day and name.run else []) as source:
            if name.day and (now or (name.run is None and not source.has(name))):
                yield source.now(name.day)
            else:
                yield source.run(name)

    def play_options(self, progress: Progress) -> PlayOptions:
        if self.kafka is not None or self.store is not None:
            raise InputError(f"give a folder or {'--store' if self.store else '--kafka'}, not both.")
        if self.prefix is not None:
            self.warn("--prefix was not used. It is for a stack, and a folder was given.")
        return PlayOptions(self.reading, None, self.derive_load_shapes, self.check_clock, progress=progress)

    def as_recorded(self, results: Path) -> Self:
        """With the options of the settlement that wrote a folder."""
        given = PlayOptions(self.reading, None, self.derive_load_shapes, self.check_clock)
        both = given.as_recorded(Results(results).options())
        return replace(
            self, reading=both.reading, derive_load_shapes=both.derive_load_shapes, check_clock=both.check_clock
        )

    def place(self) -> Path | Settings:
        """The store or the stack."""
        if isinstance(self.kafka, Settings):
            return self.kafka
        store = hosts.chosen_store(self.store, self.kafka)
        return store or Settings.from_environment(kafka=self.kafka, prefix=self.prefix)

    def host(self) -> AbstractContextManager[Host]:
        reading = self.reading
        if self.derive_load_shapes or not self.check_clock or reading.skip_bad_rows or reading.require_reasons:
            self.warn(
                "options for playing a folder were not used. A store or a stack answers from what it has taken in."
            )
        return hosts.opened(self.place())


def run_name(day: str | None, run: str | None) -> RunPattern:
    name = RunPattern.of(run or "")
    if day is None:
        return name
    if name.day not in (None, day_of(day, "--day")):
        raise InputError(f"--day {day} and the run {run} disagree.")
    return name._replace(day=day_of(day, "--day"))


def checked_mpan(text: str, name: str = "--mpan") -> str:
    if not re.fullmatch("[0-9]{13}", mpan := text.replace(" ", "")):
        raise InputError(f'{name}: "{text}" is not 13 digits. Give the MPAN\'s core alone.')
    return mpan
