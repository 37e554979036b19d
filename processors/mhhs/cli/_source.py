"""The options that say where a question is put: to a folder, which is played first, a store or a stack."""

import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Annotated, Any

import typer

from mhhs import hosts
from mhhs.analysis.source import AsOf, Host, RunPattern, Source
from mhhs.cli._options import Command, option_group, options_of
from mhhs.cli._progress import progress_bar
from mhhs.cli._reading import day_of, read_options
from mhhs.cli._service import StoreFolder
from mhhs.errors import InputError
from mhhs.formats.output.results import Results
from mhhs.formats.read_options import ReadOptions
from mhhs.reporting.wording import printable
from mhhs.settling import PlayOptions, Progress, playing
from mhhs.streaming.settings import Settings

Folder = Annotated[
    Path | None,
    typer.Argument(help="The settlement folder. Leave it out to ask a store or a stack.", show_default=False),
]
Kafka = Annotated[
    str | None,
    typer.Option(metavar="HOST:PORT", help="The stack to ask, if not MHHS_KAFKA or 127.0.0.1:9092."),
]
Prefix = Annotated[str | None, typer.Option(help="On a stack: what the topics' names begin with, if not mhhs.")]
Day = Annotated[str | None, typer.Option(metavar="YYYY-MM-DD", help="The settlement day.")]
Run = Annotated[
    str | None, typer.Option(help="Such as SF, SF-2 or 2025-01-15/SF-2. Without it, the day's last completed run.")
]
Now = Annotated[bool, typer.Option("--now", help="As a run would settle the day now, and not as one did.")]
DeriveLoadShapes = Annotated[
    bool,
    typer.Option("--derive-load-shapes", help="Where a load shape is missing, use the mean of the actual readings."),
]
CheckClock = Annotated[bool, typer.Option(help="Reject readings sent more than a day in the future (APP1003).")]


@dataclass(frozen=True)
class Where:
    store: Path | None
    kafka: str | None
    prefix: str | None
    reading: ReadOptions
    derive_load_shapes: bool
    check_clock: bool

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
            with progress_bar() as progress:
                options = self.play_options(progress)
                history = stack.enter_context(
                    playing(folder, replace(options, reading=replace(self.reading, asked_about=day)))
                )
                deque(history.outputs(day), maxlen=0)
                made = history.processors.source()
                if day and any(name.run in (None, "SF") and not made.has(name) for name in wanted):
                    deque(history.run_now(day), maxlen=0)
                deque(history.derive_shapes(day) if day else (), maxlen=0)
            summary = history.folder.summary
            tell(f"Warning: {warning}" for warning in summary.warnings)
            if summary.skipped_rows:
                tell([f"Rows skipped as unreadable: {summary.skipped_rows:,}. mhhs check lists them."])
            yield history.processors.source()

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
            warn("--prefix was not used. It is for a stack, and a folder was given.")
        return PlayOptions(self.reading, None, self.derive_load_shapes, self.check_clock, progress=progress)

    def as_recorded(self, results: Path) -> "Where":
        """With the options of the settlement that wrote a folder."""
        given = PlayOptions(self.reading, None, self.derive_load_shapes, self.check_clock)
        both = given.as_recorded(Results(results).options())
        return Where(self.store, self.kafka, self.prefix, both.reading, both.derive_load_shapes, both.check_clock)

    def host(self) -> AbstractContextManager[Host]:
        reading = self.reading
        if self.derive_load_shapes or not self.check_clock or reading.skip_bad_rows or reading.require_reasons:
            warn("options for playing a folder were not used. A store or a stack answers from what it has taken in.")
        store = hosts.chosen_store(self.store, self.kafka)
        return hosts.opened(store or Settings.from_environment(kafka=self.kafka, prefix=self.prefix))


def tell(notes: Iterable[str]) -> None:
    """Remarks go to the error stream, so that an answer can be piped."""
    for note in notes:
        typer.echo(printable(note), err=True)


def warn(text: str) -> None:
    tell([f"Warning: {text}"])


def _where(
    *,
    store: StoreFolder = None,
    kafka: Kafka = None,
    prefix: Prefix = None,
    derive_load_shapes: DeriveLoadShapes = False,
    check_clock: CheckClock = True,
    **reading: Any,
) -> Where:
    return Where(store, kafka, prefix, read_options(**reading), derive_load_shapes, check_clock)


def with_where(*without: str) -> Callable[[Command], Command]:
    """Turns a command's parameter `where` into the options of a stack, and those with which a folder is played."""
    return option_group("where", _where, options_of(_where, ["reading", *without]) + options_of(read_options, without))


def run_name(day: str | None, run: str | None) -> RunPattern:
    name = RunPattern.of(run or "")
    if day is None:
        return name
    if name.day not in (None, day_of(day)):
        raise InputError(f"--day {day} and the run {run} disagree.")
    return name._replace(day=day_of(day))


def checked_mpan(text: str) -> str:
    if not re.fullmatch("[0-9]{13}", mpan := text.replace(" ", "")):
        raise InputError(f'--mpan: "{text}" is not 13 digits. Give the MPAN\'s core alone.')
    return mpan
