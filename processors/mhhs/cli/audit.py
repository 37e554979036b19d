"""`mhhs audit`: work each run out again, and confirm what it published."""

from pathlib import Path
from typing import Annotated

import typer

from mhhs.asking.verdicts import verdicts_of
from mhhs.cli import _source
from mhhs.terminal.printing import say


@_source.with_where()
def audit(
    folder: _source.FolderArgument = None,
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
    verdicts = verdicts_of(where, folder, run, results)
    say(*(f"{verdict.subject}  {verdict.text}" for verdict in verdicts))
    if not verdicts or not all(verdict.passed for verdict in verdicts):
        raise typer.Exit(1)
