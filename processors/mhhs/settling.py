"""Plays a folder's history through the processors, in this process or on Kafka, and writes what comes out."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Self

from mhhs.analysis.shapes import derived_shapes
from mhhs.analysis.source import Source
from mhhs.blocks import Output
from mhhs.console.report import Report
from mhhs.formats.folder import read_folder
from mhhs.formats.history import Step
from mhhs.formats.output import OutputFolder
from mhhs.formats.read_options import ReadOptions
from mhhs.local import Engine

if TYPE_CHECKING:
    from mhhs.streaming.settings import Settings

Progress = Callable[[str, int, int], None]
"""Is told the stage of the work, how much of it is done, and how much there is."""


@dataclass(frozen=True)
class PlayOptions:
    reading: ReadOptions = field(default_factory=ReadOptions)
    stack: "Settings | None" = None
    derive_load_shapes: bool = False
    check_clock: bool = True
    progress: Progress = lambda stage, done, total: None


class Playing:
    """Entering it reads the whole folder, so unusable input stops everything before anything is played."""

    def __init__(self, folder: Path, options: PlayOptions) -> None:
        self._path, self._options = folder, options

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            work_dir = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="mhhs-")))
            self.notes = self._connect(stack, work_dir)
            progress = self._options.progress
            self.folder = read_folder(self._path, self._options.reading, work_dir, lambda *n: progress("Reading", *n))
            self.notes += self.folder.summary.notes()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def outputs(self) -> Iterator[Output]:
        """Everything that the history gives."""
        done, messages = 0, self.folder.messages
        for step in self.folder.steps():
            if step.name == "calendar":
                yield from self._runs(step)
            else:
                yield from self._play(step)
            done = min(done + len(step.frame) * (step.name == "readings"), messages)
            self._options.progress("Settling", done, messages)
        yield from self._drain()

    def _runs(self, step: Step) -> Iterator[Output]:
        for entry in step.frame.iter_slices(1):
            if self._options.derive_load_shapes:
                yield from self._drain()
                shapes = derived_shapes(self.source(), entry["settlement_day"][0])
                yield from self._play(Step("load_shapes", shapes)) if len(shapes) else ()
            yield from self._play(Step("calendar", entry))

    def _connect(self, stack: ExitStack, work_dir: Path) -> list[str]:
        self._play: Callable[[Step], Iterator[Output]]
        self._drain: Callable[[], Iterator[Output]]
        self.source: Callable[[], Source]
        if (settings := self._options.stack) is None:
            engine = stack.enter_context(Engine(work_dir, check_clock=self._options.check_clock))
            self._play, self._drain, self.source = engine.play, lambda: iter(()), engine.source
            return []
        from mhhs.streaming.player import Player

        player = stack.enter_context(Player(settings))
        self._play, self._drain, self.source = player.play, player.drain, lambda: stack_source(settings)
        return [f"Warning: {warning}" for warning in player.warnings]


def stack_source(settings: "Settings") -> Source:
    from mhhs.streaming.remote import Remote

    remote = Remote(settings)
    return Source(remote.runs(), remote.ask)


def settle_folder(
    folder: Path, out: Path, options: PlayOptions, *, parquet: bool = False, dip: bool = False
) -> tuple[Report, list[str]]:
    """Returns what the runs came to, and remarks on the input."""
    report = Report()
    with Playing(folder, options) as playing, OutputFolder(out, parquet=parquet) as files:
        takers, notes = [files.add, report.add], playing.notes
        if dip:
            from mhhs.formats.dip.folder import DipFolder
            from mhhs.formats.folder import read_standing

            participants = read_standing(folder, ["participants"], options.reading)["participants"]
            messages = DipFolder(files.path / "dip", participants)
            takers.append(messages.add)
        for name, rows in playing.outputs():
            for take in takers:
                take(name, rows)
        if dip:
            notes += [f"Warning: {warning}" for warning in messages.warnings()]
        options.progress("Writing", 0, 0)
        report.write(files.path / "report.html", source=folder.resolve().name, notes=notes)
    return report, notes
