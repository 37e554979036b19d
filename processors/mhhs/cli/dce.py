"""`mhhs dce`: the threshold test of a demand control event, and the cost that it is tested against."""

import re
from collections.abc import Callable
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any

import msgspec
import polars as pl
import typer

from mhhs.arguments import day_of
from mhhs.cli._service import with_installation_if_needed
from mhhs.cli._source import Where, with_where
from mhhs.cli.trigger import tell_of_runs
from mhhs.errors import InputError
from mhhs.formats.folder import read_standing
from mhhs.installations import Installation
from mhhs.installations.interface import checked_row
from mhhs.reporting.wording import printable
from mhhs.rules import threshold
from mhhs.rules.parameters import Parameters
from mhhs.terminal.circular import notice, working

group = typer.Typer(no_args_is_help=True)

_TABLES = ("parameters", "demand_control", "system_prices")
_RULE = f"\n\n{'-' * 72}\n\n"
_AMOUNT = re.compile(r"£?([0-9]{1,15}|[1-9][0-9]{0,2}(,[0-9]{3}){1,4})(\.[0-9]{1,9})?")


@group.callback()
def dce() -> None:
    """Test demand control events against the threshold.

    Example: `mhhs dce assess january`
    """


@group.command()
@with_where("day", "derive_load_shapes", "check_clock")
def assess(
    folder: Annotated[
        Path | None,
        typer.Argument(
            help="A folder with demand_control and system_prices, and perhaps parameters. "
            "Leave it out to ask a store or a stack.",
            show_default=False,
        ),
    ] = None,
    event: Annotated[str | None, typer.Option(help="Assess only this event.", metavar="ID")] = None,
    out: Annotated[
        Path | None, typer.Option(help="Write the notices to this text file instead of printing them.", dir_okay=False)
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="Print a line of JSON for each event, and no text.")] = False,
    *,
    where: Where,
) -> None:
    """Show whether each event passes the threshold, with the working and the notice to parties.

    Readings and registrations are not needed. An event has no notice while it is pending.

    Example: `mhhs dce assess january --out notice.txt`

    Example: `mhhs dce assess --store ours --event E1`
    """
    assessments = _assessments(_tables(folder, where), event, str(folder or where.store or "the store or stack"))
    notices = [text for text in map(notice, assessments) if text]
    if out and notices:
        out.write_text(_RULE.join(notices) + "\n", encoding="utf-8")
    elif out:
        typer.echo(f"Note: {out} was not written, because a pending event has no notice.", err=True)
    if json:
        typer.echo(b"".join(msgspec.json.encode(one.message()) + b"\n" for one in assessments), nl=False)
    else:
        texts = (text for one in assessments for text in (working(one), None if out else notice(one)) if text)
        typer.echo(_RULE.join(texts))


def _tables(folder: Path | None, where: Where) -> dict[str, pl.DataFrame]:
    if folder is None:
        with where.host() as host:
            standing_data = host.source().runs.standing_data
            return {name: standing_data.table(name) for name in _TABLES}
    notes: list[str] = []
    tables = read_standing(folder, _TABLES, where.play_options(lambda *_: None).reading, notes)
    for note in notes:
        typer.echo(f"Note: {printable(note)}", err=True)
    return tables


def _assessments(tables: dict[str, pl.DataFrame], event: str | None, place: str) -> list[threshold.Assessment]:
    stages = {key[0]: rows for key, rows in tables["demand_control"].partition_by("event_id", as_dict=True).items()}
    if not stages:
        raise InputError(f"{place} has no event. Add demand_control.csv, or Elexon's Demand Control Instructions.")
    if event is not None and event not in stages:
        raise InputError(f'{place} has no event "{printable(event)}". It has {", ".join(sorted(stages)[:20])}.')
    parameters = Parameters().amended(tables["parameters"])
    return [
        threshold.assess(event_id, stages[event_id], tables["system_prices"], parameters)
        for event_id in ([event] if event else sorted(stages))
    ]


def _amount(text: str) -> Decimal:
    if not _AMOUNT.fullmatch(text.strip()):
        raise typer.BadParameter(f"{text!r} is not an amount of zero or more, such as 1500 or 1,500.25.")
    return Decimal(text.strip().removeprefix("£").replace(",", ""))


def _cost_of(party: str) -> Any:
    return typer.Option(parser=_amount, metavar="POUNDS", help=f"The cost to {party}.")


@group.command()
@with_installation_if_needed
def cost(
    hha: Annotated[Decimal, _cost_of("half-hourly data collectors and aggregators")],
    ldso: Annotated[Decimal, _cost_of("distributors")],
    nhha: Annotated[Decimal, _cost_of("non-half-hourly data collectors and aggregators")],
    netso: Annotated[Decimal, _cost_of("the system operator")],
    bsc_agents: Annotated[Decimal, _cost_of("BSC Agents")],
    bscco: Annotated[Decimal, _cost_of("BSCCo")],
    size: Annotated[
        Decimal, typer.Option(parser=_amount, metavar="MWH", help="The energy that the indicative event disconnects.")
    ],
    apply: Annotated[bool, typer.Option("--apply", help="Make it the dce_cost of a store or a stack.")] = False,
    from_day: Annotated[
        str | None, typer.Option(metavar="YYYY-MM-DD", help="With --apply: only for events that start from this day.")
    ] = None,
    *,
    find: Callable[[], Installation],
) -> None:
    """Derive the dce_cost parameter from the six parties' costs of settling an indicative event.

    Example: `mhhs dce cost --hha 9000 --ldso 20000 --nhha 5000 --netso 1000 --bsc-agents 2000 --bscco 565 --size 500`
    """
    if not size:
        raise InputError("--size must be more than 0 MWh, because the costs are divided by it.")
    if from_day and not apply:
        raise InputError("--from-day is for --apply.")
    first_day = day_of(from_day, "--from-day") if from_day else None
    costs = (hha, ldso, nhha, netso, bsc_agents, bscco)
    per_mwh = threshold.dce_cost(costs, size)
    typer.echo(f"£{sum(costs):,.2f} ÷ {size:,f} MWh = £{per_mwh}/MWh")
    if not apply:
        typer.echo(
            f"To use it, add a row to the parameters table with the name dce_cost and the value {per_mwh}. "
            "--apply does so in a store or a stack."
        )
        return
    row = checked_row("parameters", {"name": "dce_cost", "value": str(per_mwh), "from_day": first_day})
    made = find().publish("parameters", row)
    typer.echo(f"dce_cost is now {per_mwh}{f', from {first_day}' if first_day else ''}.")
    tell_of_runs(made)
