"""Thin commands. Each imports what it needs when it runs, so that `mhhs --help` is quick."""

import importlib
import os
import pkgutil
import sys
import warnings

from mhhs.cli._options import OnceOnly
from mhhs.cli.app import PANELS, app
from mhhs.errors import MhhsError

UNUSABLE = 2


def main() -> None:
    # Polars gives freed memory back within half a second, and spends a fifth of its time faulting it in again.
    os.environ.setdefault("_RJEM_MALLOC_CONF", "dirty_decay_ms:5000")
    for module in pkgutil.iter_modules(__path__):
        importlib.import_module(f"{__name__}.{module.name}")
    app.registered_commands.sort(key=lambda command: PANELS.index(str(command.rich_help_panel)))
    for group in (app, *(each.typer_instance for each in app.registered_groups)):
        for command in group.registered_commands if group else ():
            command.cls = OnceOnly
    try:
        with warnings.catch_warnings(action=None if sys.warnoptions else "ignore"):  # a library's are not for users
            app(prog_name="mhhs")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (MhhsError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(UNUSABLE)
