"""`mhhs status`."""

from typing import Annotated

import msgspec
import typer

from mhhs.cli._service import with_connection
from mhhs.streaming.kafka.cluster import Cluster
from mhhs.streaming.operations.status import stack_status
from mhhs.streaming.settings import Settings


@with_connection
def status(
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    *,
    settings: Settings,
) -> None:
    """Show the workers, how far behind they are, and the runs that are open, due and done.

    Example: `mhhs status --kafka 127.0.0.1:9092`
    """
    found = stack_status(Cluster(settings))
    if as_json:
        typer.echo(msgspec.json.encode(found).decode())
        return
    typer.echo(f"{'Group':<18}{'Workers':>8}{'Lag':>14}")
    for group in found.groups:
        behind = ", ".join(topic for topic, lag in group.lag.items() if lag)
        typer.echo(f"{group.group:<18}{group.workers:>8}{sum(group.lag.values()):>14,}  {behind}".rstrip())
    typer.echo(f"\nDead letters: {found.dead_letters:,}")
    for title, runs in (("Open", found.open_runs), ("Next", found.next_runs), ("Latest", found.latest_runs)):
        typer.echo(f"{title} runs:" + ("".join(f"\n  {run}" for run in runs) or " none"))
    if idle := sorted({group.role for group in found.groups if not group.workers}):
        typer.echo(f"\nNo worker has the role {' or '.join(idle)}. Start one with `mhhs worker`.")
