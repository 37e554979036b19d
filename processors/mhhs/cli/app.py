"""The `mhhs` command, to which each module of this package adds its own commands."""

from importlib.metadata import version
from typing import Annotated

import typer

FOLDERS = "Settle a folder"
QUESTIONS = "Explain and check"
SERVICE = "Run as a service"
TOOLS = "Prepare input"
PANELS = (FOLDERS, QUESTIONS, TOOLS, SERVICE)

app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode="markdown")


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"mhhs {version('mhhs')}")
        raise typer.Exit


@app.callback()
def mhhs(
    _version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Settle Great Britain's half-hourly electricity, from a folder or on Kafka."""
