"""`mhhs trigger`."""

from datetime import UTC, date, datetime
from typing import Annotated

import typer

from mhhs.analysis.shapes import derived_shapes
from mhhs.cli._service import with_connection
from mhhs.errors import InputError
from mhhs.reporting.wording import printable
from mhhs.streaming.client.client import Client
from mhhs.streaming.client.publisher import Publisher
from mhhs.streaming.client.remote import Remote
from mhhs.streaming.kafka.waiting import catch_up_all
from mhhs.streaming.settings import Settings

RUN_FAILED = 1


@with_connection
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
    settings: Settings,
) -> None:
    """Ask the workers for a run of a day. Each trigger makes a new run, unless it repeats an id.

    Example: `mhhs trigger 2025-01-15 SF --wait`
    """
    if wait and at:
        raise InputError("--wait is for a run that is made now. Leave out either --wait or --at.")
    run_at = _time(at) if at else None
    client = Client(settings)
    if derive_load_shapes:
        _publish_derived_shapes(settings, day.date())
    if not wait:
        sent_id = client.trigger(day.date(), run, at=run_at, entry_id=entry_id)
        typer.echo(f"Asked for {run.upper()} of {day.date()}, as calendar entry {sent_id}.")
        return
    made = client.run(day.date(), run, entry_id=entry_id)
    typer.echo(f"{made.settlement_day}/{made.run}-{made.number} {made.manifest['status']}.")
    if not made.completed:
        for message in made.report("findings").filter("fails_run")["message"]:
            typer.echo(printable(message), err=True)
        raise typer.Exit(RUN_FAILED)


def _publish_derived_shapes(settings: Settings, day: date) -> None:
    remote = Remote(settings)
    catch_up_all(remote.cluster)
    Publisher(remote.cluster, paced=False).publish("load_shapes", derived_shapes(remote.source(), day))


def _time(written: str) -> datetime:
    try:
        moment = datetime.fromisoformat(written)
    except ValueError:
        raise InputError(f"--at: {written!r} is not a time. Write it like 2025-01-20T09:00:00Z.") from None
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)
