"""Thin commands, which `app.py` lists."""

import gc
import io
import os
import sys
import warnings

from mhhs.cli.app import app
from mhhs.errors import MhhsError
from mhhs.tuning import tune_process

UNUSABLE = 2


def main() -> None:
    tune_process()
    if isinstance(sys.stdout, io.TextIOWrapper):  # its encoding may lack a letter of the user's text
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings(action=None if sys.warnoptions else "ignore"):  # a library's are not for users
            app(prog_name="mhhs")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (MhhsError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(UNUSABLE)
    finally:
        gc.freeze()  # or Python would search every object for cycles on its way out
