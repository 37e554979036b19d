"""`mhhs audit`: work each run out again, and confirm what it published."""

from pathlib import Path
from typing import Annotated

import typer

from mhhs import auditing
from mhhs.cli import _source
from mhhs.cli._progress import progress_bar
from mhhs.formats.output.results import Results
from mhhs.terminal.printing import say


@_source.with_where()
def audit(
    folder: _source.Folder = None,
    run: Annotated[str | None, typer.Option(help="Such as 2025-01-15 or 2025-01-15/SF-2. Without it, all.")] = None,
    results: Annotated[
        Path | None, typer.Option(help="Confirm every file of this earlier settlement, with its own options.")
    ] = None,
    *,
    where: _source.Where,
) -> None:
    """Recompute runs from each MPAN's values, without the running aggregates, and confirm their digests.

    The exit status is 1 if anything is missing, different or unchecked.

    Example: `mhhs audit january --results results`
    """
    name = _source.run_name(None, run)
    if results is None:
        with where.opened(folder, name.day) as source:
            days = () if folder else where.reading.days
            runs = [each for day in days for each in source.matching(_source.run_name(str(day), run))]
            verdicts = list(auditing.of_runs(source, runs or source.matching(name)))
    else:
        published = Results(results)
        published.require_a_settlement()
        if folder is None:
            names = [_source.run_name(str(day), run) for day in where.reading.days] or [name]
            with where.host() as host:
                verdicts = [verdict for each in names for verdict in auditing.against_host(published, host, each)]
            _source.tell(["Rejections and assessments belong to no run, so those files were not compared."])
        else:
            with progress_bar() as progress:
                verdicts, notes = auditing.against_folder(published, folder, where.play_options(progress), name)
            _source.tell(notes)
    say(*(f"{verdict.subject}  {verdict.text}" for verdict in verdicts))
    if not verdicts or not all(verdict.passed for verdict in verdicts):
        raise typer.Exit(1)
