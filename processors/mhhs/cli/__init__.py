"""Thin commands, which `app.py` lists."""

import os
import sys
import warnings

from mhhs.cli.app import app
from mhhs.errors import MhhsError

UNUSABLE = 2


def main() -> None:
    # Polars gives freed memory back within half a second, and spends a fifth of its time faulting it in again.
    os.environ.setdefault("_RJEM_MALLOC_CONF", "dirty_decay_ms:5000")
    try:
        with warnings.catch_warnings(action=None if sys.warnoptions else "ignore"):  # a library's are not for users
            app(prog_name="mhhs")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (MhhsError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(UNUSABLE)
