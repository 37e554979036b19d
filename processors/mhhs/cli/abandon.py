"""`mhhs abandon`."""

from typing import Annotated

import typer

from mhhs.cli._service import with_connection
from mhhs.streaming.kafka.cluster import Cluster
from mhhs.streaming.operations.abandoning import abandon_run
from mhhs.streaming.settings import Settings

_LONGEST_REASON = 500


@with_connection
def abandon(
    run: Annotated[str, typer.Argument(help="An open run, as `mhhs status` names it.")],
    reason: Annotated[str, typer.Option(help="Why, for the run's findings.")] = "",
    *,
    settings: Settings,
) -> None:
    """Give up an open run that has not begun to publish. It fails, with a finding that says so, and later runs go on.

    The day can be run again. An RF run has closed its day all the same.

    Example: `mhhs abandon 2025-01-15/AC-1 --reason "wrong day"`
    """
    ended = abandon_run(Cluster(settings), run, reason.strip()[:_LONGEST_REASON] or "no reason was given.")
    typer.echo(f"{ended.key} has been abandoned.")
