"""The options that say where a question is put: to a folder, which is played first, or to a running stack."""

import re
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mhhs.cli._options import Command, option_group, options_of
from mhhs.cli._reading import day_of, read_options
from mhhs.errors import InputError

if TYPE_CHECKING:
    from mhhs.analysis.source import AsOf, RunName, Source
    from mhhs.formats.read_options import ReadOptions

Folder = Annotated[
    Path | None, typer.Argument(help="The settlement folder. Leave it out to ask a running stack.", show_default=False)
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
    kafka: str | None
    prefix: str | None
    reading: "ReadOptions"
    derive_load_shapes: bool
    check_clock: bool

    @contextmanager
    def opened(self, folder: Path | None, day: date | None) -> Iterator["Source"]:
        """`day` is the only day that will be asked about, if there is one."""
        from mhhs.cli._progress import progress_bar
        from mhhs.settling import PlayOptions, playing

        if folder is None:
            yield self._stack()
            return
        if self.kafka is not None:
            raise InputError("give a folder or --kafka, not both.")
        with ExitStack() as stack:
            with progress_bar() as progress:
                options = PlayOptions(self.reading, None, self.derive_load_shapes, self.check_clock, progress=progress)
                history = stack.enter_context(playing(folder, options))
                deque(history.outputs(day), maxlen=0)
                deque(history.derive_shapes(day) if day else (), maxlen=0)
            if skipped := history.folder.summary.skipped_rows:
                typer.echo(f"Rows skipped as unreadable: {skipped:,}. mhhs check lists them.", err=True)
            yield history.processors.source()

    @contextmanager
    def as_of(self, folder: Path | None, day: str | None, run: str | None, now: bool) -> Iterator["AsOf"]:
        """The run that the options name. A day that has had no run is taken as it stands."""
        name = run_name(day, run)
        if now and (name.day is None or name.run):
            raise InputError("--now needs --day, and takes no --run.")
        with self.opened(folder, name.day) as source:
            if name.day and (now or (name.run is None and not any(map(name.fits, source.manifests)))):
                yield source.now(name.day)
            else:
                yield source.run(name)

    def _stack(self) -> "Source":
        from mhhs.streaming.remote import Remote
        from mhhs.streaming.settings import Settings

        return Remote(Settings.from_environment(kafka=self.kafka, prefix=self.prefix)).source()


def _where(
    *,
    kafka: Kafka = None,
    prefix: Prefix = None,
    derive_load_shapes: DeriveLoadShapes = False,
    check_clock: CheckClock = True,
    **reading: Any,
) -> Where:
    return Where(kafka, prefix, read_options(**reading), derive_load_shapes, check_clock)


def with_where(*without: str) -> Callable[[Command], Command]:
    """Turns a command's parameter `where` into the options of a stack, and those with which a folder is played."""
    return option_group("where", _where, options_of(_where, ["reading", *without]) + options_of(read_options, without))


def run_name(day: str | None, run: str | None) -> "RunName":
    from mhhs.analysis.source import RunName

    name = RunName.of(run or "")
    if day is None:
        return name
    if name.day not in (None, day_of(day)):
        raise InputError(f"--day {day} and the run {run} disagree.")
    return name._replace(day=day_of(day))


def checked_mpan(text: str) -> str:
    if not re.fullmatch("[0-9]{13}", mpan := text.replace(" ", "")):
        raise InputError(f'--mpan: "{text}" is not 13 digits. Give the MPAN\'s core alone.')
    return mpan
