"""Plays a folder's history through the processors, in this process or on Kafka, and writes what comes out."""

import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Protocol, TypeVar

import polars as pl

from mhhs.analysis.shapes import derived_shapes
from mhhs.analysis.source import Source
from mhhs.blocks import Output
from mhhs.formats.catalogue import frame_schema
from mhhs.formats.folder import Folder, read_folder
from mhhs.formats.history import Step
from mhhs.formats.output import OutputFolder
from mhhs.formats.output.results import DIP_FOLDER, Results
from mhhs.formats.output.staging import REPORT, Options
from mhhs.formats.read_options import ReadOptions
from mhhs.formats.tables import TableOptions
from mhhs.helped_runs import HelpedEngine
from mhhs.local import Engine
from mhhs.pricing import CALLS_FOR_CHARGES
from mhhs.pricing.kept_runs import KeptRuns
from mhhs.pricing.statement import Statement
from mhhs.processes import Team, helpers_worth_having
from mhhs.reporting.report import READ_OF_A_RUN, Report
from mhhs.reporting.wording import counted

if TYPE_CHECKING:
    from mhhs.streaming.settings import Settings

Progress = Callable[[str, int, int], None]
"""Is told the stage of the work, how much of it is done, and how much there is."""

Settable = TypeVar("Settable", ReadOptions, TableOptions)

MANY_RUNS = 30

_REGISTRATIONS_TO_SHARE, _REGISTRATIONS_TO_WRITE = 10_000, 100_000
"""The most for which helpers make the runs, since several are then in memory; and for which one writes them."""

_MOST_NAMED = 5
_CLOSES = pl.col("run") == "RF"


@dataclass(frozen=True)
class PlayOptions:
    reading: ReadOptions = field(default_factory=ReadOptions)
    stack: "Settings | None" = None
    derive_load_shapes: bool = False
    check_clock: bool = True
    append: bool = False
    progress: Progress = lambda stage, done, total: None

    def as_recorded(self, recorded: Options) -> "PlayOptions":
        """The options of an earlier settlement, but for those that are given here."""
        table = _given_over(self.reading.table, recorded.reading.table)
        return replace(
            self,
            reading=_given_over(replace(self.reading, table=table), recorded.reading),
            derive_load_shapes=self.derive_load_shapes or recorded.derive_load_shapes,
            check_clock=self.check_clock and recorded.check_clock,
        )


def _given_over(given: Settable, recorded: Settable) -> Settable:
    defaults = vars(type(given)())
    return replace(recorded, **{name: value for name, value in vars(given).items() if value != defaults[name]})


class Processors(Protocol):
    """The engine in this process, or the workers of a stack."""

    def prepared(self, step: Step) -> Step: ...
    def play(self, step: Step) -> Iterator[Output]: ...
    def drain(self) -> Iterator[Output]: ...
    def source(self) -> Source: ...


@dataclass(frozen=True)
class Playing:
    path: Path
    folder: Folder
    processors: Processors
    options: PlayOptions
    sifted: Callable[[Step], Step] = lambda step: step
    team: Team | None = None
    """If the runs are many and small, and so worth sharing out."""

    def outputs(self, only_days: Sequence[date] | None = None) -> Iterator[Output]:
        """Everything that the history gives. With `only_days`, runs that cannot affect those are not made."""
        done, messages = 0, self.folder.messages
        for step in self.folder.steps(self.processors.prepared):
            if step.name == "calendar":
                wanted = pl.lit(True) if only_days is None else pl.col("settlement_day").is_in(only_days) | _CLOSES
                yield from self._runs(step.frame.filter(wanted))
            elif len((new := self.sifted(step)).frame):
                yield from self.processors.play(new)
            done = min(done + len(step.frame) * (step.name == "readings"), messages)
            self.options.progress("Settling", done, messages)
        yield from self.processors.drain()

    def run_now(self, day: date) -> Iterator[Output]:
        """The run that `--day` adds."""
        return self._runs(pl.DataFrame([{"settlement_day": day, "run": "SF"}], frame_schema("calendar")))

    def derive_shapes(self, day: date) -> Iterator[Output]:
        if self.options.derive_load_shapes:
            yield from self.processors.drain()
            if len(shapes := derived_shapes(self.processors.source(), day)):
                yield from self.processors.play(Step("load_shapes", shapes))

    def _runs(self, entries: pl.DataFrame) -> Iterator[Output]:
        for done, entry in enumerate(entries.iter_slices(1)):
            if len(entries) > 1:
                self.options.progress("Running", done, len(entries))
            yield from self.derive_shapes(entry["settlement_day"][0])
            yield from self.processors.play(Step("calendar", entry))


@contextmanager
def playing(path: Path, options: PlayOptions) -> Iterator[Playing]:
    """Reads the whole folder first, so that unusable input stops everything before anything is played."""
    with (
        tempfile.TemporaryDirectory(prefix="mhhs-") as work_dir,
        _processors(Path(work_dir), options) as processors,
        closing(Team(helpers_worth_having(), pinned=True)) as team,
    ):
        folder = read_folder(path, options.reading, Path(work_dir), partial(options.progress, "Reading"), team)
        can_overlap = options.stack is None and not options.derive_load_shapes  # a shape waits for the runs before it
        if not (can_share := can_overlap and _has_many_runs(folder, _REGISTRATIONS_TO_SHARE)):
            team.close()
        yield Playing(path, folder, processors, options, team=team if can_share else None)


def _processors(work_dir: Path, options: PlayOptions) -> AbstractContextManager[Processors]:
    if options.stack is None:
        return Engine.new(work_dir, check_clock=options.check_clock)
    from mhhs.streaming.client.player import Player

    return Player(options.stack, append=options.append)


def settle_folder(
    folder: Path, out: Path, options: PlayOptions, *, parquet: bool = False, dip: bool = False
) -> tuple[Report, list[str]]:
    """Returns what the runs came to, and remarks on the input."""
    earlier = _digests(Results(out))
    with playing(folder, options) as history:
        report, notes = write_results(history, None, out, parquet=parquet, dip=dip)
    return report, notes + list(_replaced(earlier, report, out))


def write_results(
    history: Playing, outputs: Iterable[Output] | None, out: Path, *, parquet: bool, dip: bool
) -> tuple[Report, list[str]]:
    """With no `outputs`, they are the history's own, and helpers may then make its runs as well as write them."""
    report, options = Report(), history.options
    recorded = Options(options.reading, options.derive_load_shapes, options.check_clock, parquet, dip)
    is_priced = any(len(history.folder.standing(name)) for name in CALLS_FOR_CHARGES)
    team = history.team if outputs is None else None
    writers = 0 if team or not _has_many_runs(history.folder, _REGISTRATIONS_TO_WRITE) else helpers_worth_having()
    with ExitStack() as stack:
        files = stack.enter_context(OutputFolder(out, parquet=parquet, options=recorded, helpers=min(1, writers)))
        kept = stack.enter_context(KeptRuns(history.processors.source))
        if team:
            assert isinstance(history.processors, Engine)
            wanted = None if dip or is_priced else READ_OF_A_RUN
            helped = HelpedEngine(history.processors, files.leave_runs_to_another(), team, wanted)
            history = replace(history, processors=stack.enter_context(closing(helped)))
        outputs = history.outputs() if outputs is None else outputs
        notes = history.folder.summary.notes()
        participants = history.folder.standing("participants") if dip else None
        notes += write_outputs(outputs, files, participants, report.add, _prepare_report, *[kept.add] * is_priced)
        options.progress("Writing", 0, 0)
        from mhhs.pages.report import write_report  # Templates and charts are slow to import.

        charges = Statement.of(kept, report.history.latest) if is_priced else None
        write_report(report, files.path / REPORT, history.path.resolve().name, notes, charges)
    return report, notes


def _prepare_report(name: str, _: pl.DataFrame) -> None:
    """While later runs are made. After the last, the other cores would only wait for it."""
    if name == "manifests":
        from mhhs.pages.report import prepare

        prepare()


def write_outputs(
    outputs: Iterable[Output],
    files: OutputFolder,
    participants: pl.DataFrame | None,
    *others: Callable[[str, pl.DataFrame], None],
) -> list[str]:
    """With `participants`, the DIP's messages are written too. Returns the warnings about those."""
    from mhhs.formats.dip.folder import DipFolder

    dip = [] if participants is None else [DipFolder(files.path / DIP_FOLDER, participants)]
    for name, rows in outputs:
        for take in (files.add, *others, *(messages.add for messages in dip)):
            take(name, rows)
    return [f"Warning: {warning}" for messages in dip for warning in messages.warnings()]


def _has_many_runs(folder: Folder, most_registrations: int) -> bool:
    return len(folder.runs) >= MANY_RUNS and folder.summary.rows["registrations"] <= most_registrations


def _digests(results: Results) -> dict[str, str | None]:
    return {run: manifest.get("digest") for run in results.runs if (manifest := results.manifest(run))}


def _replaced(earlier: dict[str, str | None], report: Report, out: Path) -> Iterator[str]:
    """What became of the runs that were in the output folder."""
    now = {run.id.key: run.manifest["digest"] for run in report.runs}
    removed = [run for run in earlier if run not in now]
    changed = [run for run in earlier if run in now and now[run] != earlier[run]]
    if earlier:
        yield f"This settlement replaced an earlier one in {out}, of {counted(len(earlier), 'run')}."
    for runs, what in ((removed, "removed, since this one does not make them"), (changed, "replaced by other figures")):
        if runs:
            more = f" and {len(runs) - _MOST_NAMED:,} more" * (len(runs) > _MOST_NAMED)
            yield f"Warning: Earlier runs in {out} were {what}: {', '.join(runs[:_MOST_NAMED])}{more}."
