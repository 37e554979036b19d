"""`mhhs status`."""

from typing import Annotated

import msgspec
import typer

from mhhs.cli._service import with_installation
from mhhs.installations import Installation


@with_installation
def status(
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    *,
    installation: Installation,
) -> None:
    """Show the runs that are open, due and done, with a store's deliveries or a stack's workers and their lag.

    Example: `mhhs status --store ours`

    Example: `mhhs status --kafka 127.0.0.1:9092`
    """
    found = installation.status()
    typer.echo(msgspec.json.encode(found).decode() if as_json else "\n".join(found.lines()))
