"""The options that say where a question is put: to a folder, which is played first, a store or a stack."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

from mhhs.asking.where import Where as Where
from mhhs.cli._options import Command, option_group, options_of
from mhhs.cli._progress import progress_bar
from mhhs.cli._reading import read_options
from mhhs.cli._service import StoreFolder
from mhhs.reporting.wording import printable

FolderArgument = Annotated[
    Path | None,
    typer.Argument(help="The settlement folder. Leave it out to ask a store or a stack.", show_default=False),
]
Kafka = Annotated[
    str | None,
    typer.Option(metavar="HOST:PORT", help="The stack to ask, if not MHHS_KAFKA or 127.0.0.1:9092."),
]
Prefix = Annotated[str | None, typer.Option(help="On a stack: what the topics' names begin with, if not mhhs.")]
Day = Annotated[str | None, typer.Option(metavar="YYYY-MM-DD", help="The settlement day.")]
Run = Annotated[
    str | None, typer.Option(help="Such as SF, SF-2 or 2025-01-15/SF-2. Without it, the day's last completed run.")
]
Now = Annotated[bool, typer.Option("--now", help="As a run would settle the day now, and not as one did.")]
DeriveLoadShapes = Annotated[
    bool,
    typer.Option("--derive-load-shapes", help="Where a load shape is missing, use the mean of the actual readings."),
]
CheckClock = Annotated[bool, typer.Option(help="Reject readings sent more than a day in the future (APP1003).")]


def tell(notes: Iterable[str]) -> None:
    """Remarks go to the error stream, so that an answer can be piped."""
    for note in notes:
        typer.echo(printable(note), err=True)


def warn(text: str) -> None:
    tell([f"Warning: {text}"])


def _where(
    *,
    store: StoreFolder = None,
    kafka: Kafka = None,
    prefix: Prefix = None,
    derive_load_shapes: DeriveLoadShapes = False,
    check_clock: CheckClock = True,
    **reading: Any,
) -> Where:
    return Where(store, kafka, prefix, read_options(**reading), derive_load_shapes, check_clock, tell, progress_bar)


def with_where(*without: str) -> Callable[[Command], Command]:
    """Turns a command's parameter `where` into the options of a stack, and those with which a folder is played."""
    return option_group("where", _where, options_of(_where, ["reading", *without]) + options_of(read_options, without))
