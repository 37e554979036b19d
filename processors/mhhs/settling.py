"""Plays a folder's history through the processors, in this process or on Kafka, and writes what comes out."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

import polars as pl

from mhhs.analysis.shapes import derived_shapes
from mhhs.analysis.source import Source
from mhhs.blocks import Output
from mhhs.console.report import Report
from mhhs.formats.folder import Folder, read_folder
from mhhs.formats.history import Step
from mhhs.formats.output import OutputFolder
from mhhs.formats.read_options import ReadOptions
from mhhs.local import Engine

if TYPE_CHECKING:
    from mhhs.streaming.settings import Settings

Progress = Callable[[str, int, int], None]
"""Is told the stage of the work, how much of it is done, and how much there is."""

_CLOSES = pl.col("run") == "RF"


@dataclass(frozen=True)
class PlayOptions:
    reading: ReadOptions = field(default_factory=ReadOptions)
    stack: "Settings | None" = None
    derive_load_shapes: bool = False
    check_clock: bool = True
    append: bool = False
    progress: Progress = lambda stage, done, total: None


class Processors(Protocol):
    """The engine in this process, or the workers of a stack."""

    def play(self, step: Step) -> Iterator[Output]: ...
    def drain(self) -> Iterator[Output]: ...
    def source(self) -> Source: ...


@dataclass(frozen=True)
class Playing:
    folder: Folder
    processors: Processors
    options: PlayOptions

    def outputs(self, only_day: date | None = None) -> Iterator[Output]:
        """Everything that the history gives. With `only_day`, runs that cannot affect that day are not made."""
        done, messages = 0, self.folder.messages
        for step in self.folder.steps():
            if step.name == "calendar":
                wanted = pl.lit(True) if only_day is None else (pl.col("settlement_day") == only_day) | _CLOSES
                yield from self._runs(step.frame.filter(wanted))
            else:
                yield from self.processors.play(step)
            done = min(done + len(step.frame) * (step.name == "readings"), messages)
            self.options.progress("Settling", done, messages)
        yield from self.processors.drain()

    def derive_shapes(self, day: date) -> Iterator[Output]:
        if self.options.derive_load_shapes:
            yield from self.processors.drain()
            if len(shapes := derived_shapes(self.processors.source(), day)):
                yield from self.processors.play(Step("load_shapes", shapes))

    def _runs(self, entries: pl.DataFrame) -> Iterator[Output]:
        for entry in entries.iter_slices(1):
            yield from self.derive_shapes(entry["settlement_day"][0])
            yield from self.processors.play(Step("calendar", entry))


@contextmanager
def playing(path: Path, options: PlayOptions) -> Iterator[Playing]:
    """Reads the whole folder first, so that unusable input stops everything before anything is played."""
    with tempfile.TemporaryDirectory(prefix="mhhs-") as work_dir, _processors(Path(work_dir), options) as processors:
        folder = read_folder(path, options.reading, Path(work_dir), partial(options.progress, "Reading"))
        yield Playing(folder, processors, options)


def _processors(work_dir: Path, options: PlayOptions) -> AbstractContextManager[Processors]:
    if options.stack is None:
        return Engine(work_dir, check_clock=options.check_clock)
    from mhhs.streaming.player import Player

    return Player(options.stack, append=options.append)


def settle_folder(
    folder: Path, out: Path, options: PlayOptions, *, parquet: bool = False, dip: bool = False
) -> tuple[Report, list[str]]:
    """Returns what the runs came to, and remarks on the input."""
    report = Report()
    with playing(folder, options) as history, OutputFolder(out, parquet=parquet) as files:
        takers, notes = [files.add, report.add], history.folder.summary.notes()
        if dip:
            from mhhs.formats.dip.folder import DipFolder

            messages = DipFolder(files.path / "dip", history.folder.standing("participants"))
            takers.append(messages.add)
        for name, rows in history.outputs():
            for take in takers:
                take(name, rows)
        if dip:
            notes += [f"Warning: {warning}" for warning in messages.warnings()]
        options.progress("Writing", 0, 0)
        report.write(files.path / "report.html", source=folder.resolve().name, notes=notes)
    return report, notes
