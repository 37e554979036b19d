"""`mhhs up`."""

import os
import signal
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from mhhs.cli._service import partitions_option
from mhhs.errors import InputError


def up(
    data: Annotated[
        Path, typer.Option(envvar="MHHS_DATA", help="The folder for data and logs. It is kept for the next start.")
    ] = Path("mhhs-data"),
    port: Annotated[int, typer.Option(min=1, max=65535, envvar="MHHS_PORT", help="Kafka's port.")] = 9092,
    workers: Annotated[
        int, typer.Option(min=0, max=64, envvar="MHHS_WORKERS", help="How many, each with every role.")
    ] = 1,
    partitions: Annotated[
        int | None,
        partitions_option("The ledger's partitions, on the first start.", "one for each worker, and at least 2"),
    ] = None,
) -> None:
    """Run Apache Kafka, Redis and the workers on this machine, with no Docker, until Ctrl-C.

    It prints a line that begins `ready` when they can take data, and restarts any of them that dies. It needs Java 17,
    and Maven on the first start. The workers take their settings from the variables that `mhhs worker --help` lists.

    Example: `mhhs up --data mhhs-data --port 9092 --workers 2`
    """
    if os.name != "posix":
        raise InputError("`mhhs up` needs Linux or macOS. On Windows, use WSL or docker-compose.yml.")
    with suppress(KeyboardInterrupt):
        _interrupt_on(signal.SIGINT, signal.SIGTERM)
        if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as it is under nohup
            _interrupt_on(signal.SIGHUP)

        from mhhs.stack.local_stack import LocalStack  # This is slow, and Ctrl-C may come during it.

        with LocalStack(data, port, workers, partitions, _say).started() as stack:
            console = f", console at {stack.console}" if stack.console else ""
            typer.echo(f"ready: Kafka at {stack.settings.kafka}, Redis at {stack.settings.redis}{console}")
            _say(f"Try `mhhs settle FOLDER --out OUT --kafka {stack.settings.kafka}`. Ctrl-C stops everything.")
            stack.keep_running()
    _say(f"Stopped. The data is kept in {data}.")


def _interrupt_on(*numbers: signal.Signals) -> None:
    """Each signal interrupts one wait. So the first begins an orderly stop, and another cuts a slow step short."""
    for number in numbers:
        signal.signal(number, signal.default_int_handler)


def _say(news: str) -> None:
    """The stack runs on when nobody reads its output any more."""
    with suppress(OSError):
        typer.echo(news, err=True)
