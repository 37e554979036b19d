"""The `mhhs` command and its list of commands. Only the one that is asked for is imported, so `--help` is quick."""

import ast
from functools import cache
from importlib import import_module, metadata, resources
from typing import Annotated, Any, NamedTuple

import typer
from typer.core import TyperCommand

from mhhs.cli._options import BareFlagsGroup, OnceOnly

_PANELS = {
    "Settle a folder": "check settle",
    "Explain and check": "audit consumption consumption.annual_consumption diff explain sql dce",
    "Money and Elexon's reports": "charges reconcile",
    "Prepare input": "calendar generate import_",
    "Run as a service": (
        "abandon backup backup.restore publish snapshot status tail trigger up worker dead_letters topics"
    ),
}
"""Each command is a function in the module of its name, or `module.function`.

If the module has a `group` of commands, the function is that group's callback.
"""


class _Listed(NamedTuple):
    panel: str
    module: str
    function: str


COMMANDS = {
    path[-1].rstrip("_").replace("_", "-"): _Listed(panel, path[0], path[-1])
    for panel, functions in _PANELS.items()
    for path in (function.split(".") for function in functions.split())
}


@cache
def load(name: str) -> Any:
    """A command with its options, or a group with its commands."""
    module, holder = import_module(f"{__package__}.{COMMANDS[name].module}"), typer.Typer(rich_markup_mode="markdown")
    if group := getattr(module, "group", None):
        holder.add_typer(group, name=name, cls=BareFlagsGroup)
    else:
        holder.command(name)(getattr(module, COMMANDS[name].function))
    for command in (group or holder).registered_commands:
        command.cls = OnceOnly
    return typer.main.get_group(holder).commands[name]


def _docstring(command: _Listed) -> str | None:
    """From the source, because importing the module would import the engine."""
    body = ast.parse((resources.files(__package__) / f"{command.module}.py").read_bytes()).body
    functions = {each.name: each for each in body if isinstance(each, ast.FunctionDef)}
    return ast.get_docstring(functions[command.function])


class _OnDemand(BareFlagsGroup):
    """Lists stand-ins, which have a command's help and nothing else, and runs the real one."""

    def __init__(self, **settings: Any) -> None:
        settings["commands"] = [TyperCommand(name, rich_help_panel=each.panel) for name, each in COMMANDS.items()]
        super().__init__(**settings)

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        if stand_in := super().get_command(ctx, cmd_name):
            stand_in.help = _docstring(COMMANDS[cmd_name])
        return stand_in

    def resolve_command(self, ctx: Any, args: list[str]) -> tuple[str | None, Any, list[str]]:
        name, _, rest = super().resolve_command(ctx, args)
        return name, load(name) if name else None, rest


app = typer.Typer(cls=_OnDemand, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode="markdown")


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"mhhs {metadata.version('mhhs')}")
        raise typer.Exit


@app.callback()
def mhhs(
    _version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Settle Great Britain's half-hourly electricity, from a folder or on Kafka."""
