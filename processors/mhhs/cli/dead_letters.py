"""`mhhs dead-letters`."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import msgspec
import typer

from mhhs.cli._service import with_connection
from mhhs.errors import InputError
from mhhs.formats.limits import MAX_MESSAGE_BYTES
from mhhs.reporting.wording import printable
from mhhs.streaming.kafka.cluster import Cluster
from mhhs.streaming.operations.dead_letters import DeadLetter, Resubmitter, find
from mhhs.streaming.operations.dead_letters import dead_letters as every_letter
from mhhs.streaming.settings import Settings

_SHOWN_BYTES = 2_000

group = typer.Typer(no_args_is_help=True)


@group.callback()
def dead_letters() -> None:
    """List, show and resubmit the messages that could not be used."""


@group.command("list")
@with_connection
def list_letters(
    every: Annotated[bool, typer.Option("--all", help="Include those that have been resubmitted.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print a JSON object for each.")] = False,
    *,
    settings: Settings,
) -> None:
    """Show a line for each dead letter, oldest first: its id, when it came, where it came from and what is wrong.

    Example: `mhhs dead-letters list --kafka 127.0.0.1:9092`
    """
    letter = None
    for letter in (every_letter if every else _waiting)(Cluster(settings)):
        line = "{id}  {received_at}  {topic}/{partition}/{offset}  {cause}" + "  (resubmitted)" * letter.resubmitted
        typer.echo(msgspec.json.encode(_facts(letter)) if as_json else printable(line.format(**_facts(letter))))
    if letter is None:
        typer.echo("No dead letters are waiting.", err=True)


@group.command()
@with_connection
def show(
    identity: Annotated[str, typer.Argument(metavar="ID", help="As `list` shows it.")],
    out: Annotated[Path | None, typer.Option(help="Also write the message's exact bytes to this new file.")] = None,
    *,
    settings: Settings,
) -> None:
    """Show one dead letter, with the start of its message.

    Example: `mhhs dead-letters show 3f9a1c07be52 --out message.json`
    """
    letter = find(Cluster(settings), identity)
    if out:
        with out.open("xb") as file:
            file.write(letter.value or b"")
    starts = {"key": letter.key or b"", "message": letter.value or b""}
    texts = {name: data[:_SHOWN_BYTES].decode(errors="backslashreplace") for name, data in starts.items()}
    for name, fact in (_facts(letter) | texts).items():
        typer.echo(f"{name:<13}{printable(str(fact))}")


@group.command()
@with_connection
def resubmit(
    identity: Annotated[str | None, typer.Argument(metavar="[ID]", help="As `list` shows it.")] = None,
    file: Annotated[Path | None, typer.Option(help="Send this mended message in its place.")] = None,
    every: Annotated[bool, typer.Option("--all", help="Send each one that can now be read.")] = False,
    *,
    settings: Settings,
) -> None:
    """Send a dead letter to its topic again, once only. It counts as received now.

    One that still cannot be read is not sent. With `--all`, the exit status is then 1.

    Example: `mhhs dead-letters resubmit 3f9a1c07be52 --file message.json`
    """
    if every == (identity is not None) or (every and file):
        raise InputError("give either a dead letter's id, with or without --file, or --all.")
    if file and file.stat().st_size > MAX_MESSAGE_BYTES:
        raise InputError(f"{file} is larger than a message may be, which is {MAX_MESSAGE_BYTES:,} bytes.")
    cluster = Cluster(settings)
    sender, sent, left = Resubmitter(cluster), 0, 0
    for found in _waiting(cluster) if identity is None else [find(cluster, identity)]:
        letter = replace(found, value=file.read_bytes()) if file else found
        if (objection := sender.objection(letter)) is None:
            sender.send(letter)
            sent += 1
        elif every:
            left += 1
        else:
            raise InputError(printable(f"{letter.id} was not sent, as {objection.rstrip('.')}."))
    typer.echo(f"Resubmitted {sent:,}." + f" {left:,} still cannot be read." * bool(left))
    raise typer.Exit(1 if left else 0)


def _waiting(cluster: Cluster) -> Iterator[DeadLetter]:
    return (letter for letter in every_letter(cluster) if not letter.resubmitted)


def _facts(letter: DeadLetter) -> dict[str, object]:
    return {
        "id": letter.id,
        "received_at": f"{letter.received_at:%Y-%m-%dT%H:%M:%SZ}",
        "topic": letter.topic,
        "partition": letter.partition,
        "offset": letter.offset,
        "cause": letter.cause,
        "bytes": len(letter.value or b""),
        "resubmitted": letter.resubmitted,
    }
