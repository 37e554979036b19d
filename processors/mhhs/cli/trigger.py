"""`mhhs trigger`."""

import uuid
from datetime import UTC, datetime
from typing import Annotated

import typer

from mhhs.cli._service import with_installation
from mhhs.errors import InputError
from mhhs.formats.run_id import RunId
from mhhs.installations import Installation
from mhhs.installations.interface import MadeRun, checked_row
from mhhs.reporting.wording import printable
from mhhs.runs import Trigger

RUN_FAILED = 1


@with_installation
def trigger(
    day: Annotated[datetime, typer.Argument(formats=["%Y-%m-%d"], metavar="DAY", help="The settlement day.")],
    run: Annotated[str, typer.Argument(help="II, SF, R1, R2, R3, RF, DR or DF; or AC for annual consumption.")],
    at: Annotated[
        str | None, typer.Option(help="When, in ISO 8601; UTC if it has no offset.", show_default="now")
    ] = None,
    entry_id: Annotated[
        str | None, typer.Option("--id", help="An entry with this id fires once, however often it is sent.")
    ] = None,
    wait: Annotated[bool, typer.Option(help="Wait for the run, and exit with 1 if it fails.")] = False,
    derive_load_shapes: Annotated[
        bool, typer.Option("--derive-load-shapes", help="First publish the mean of the readings for missing shapes.")
    ] = False,
    *,
    installation: Installation,
) -> None:
    """Ask for a run of a day. Each trigger makes a new run, unless it repeats an id.

    A store makes the run at once, with any others that are due. One for a later time waits for `mhhs settle`.

    Example: `mhhs trigger 2025-01-15 SF --wait`

    Example: `mhhs trigger 2025-01-15 R1 --store ours`
    """
    if wait and at:
        raise InputError("--wait is for a run that is made now. Leave out either --wait or --at.")
    asked = {"settlement_day": day.date(), "run": run, "run_at": _time(at) if at else None}
    (entry,) = Trigger.of(checked_row("calendar", asked | {"id": entry_id or uuid.uuid4().hex}))
    made = installation.trigger(entry, wait=wait, derive_load_shapes=derive_load_shapes)
    if all(each.manifest["trigger_id"] != entry.id for each in made):
        typer.echo(f"Asked for {entry.run} of {entry.settlement_day}, as calendar entry {entry.id}.")
    tell_of_runs(made)


def tell_of_runs(made: list[MadeRun]) -> None:
    for run in made:
        typer.echo(f"{RunId.of_message(run.manifest).key} {run.manifest['status']}.")
        for message in run.failures:
            typer.echo(printable(message), err=True)
    if any(run.manifest["status"] != "completed" for run in made):
        raise typer.Exit(RUN_FAILED)


def _time(written: str) -> datetime:
    try:
        moment = datetime.fromisoformat(written)
    except ValueError:
        raise InputError(f"--at: {written!r} is not a time. Write it like 2025-01-20T09:00:00Z.") from None
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)
