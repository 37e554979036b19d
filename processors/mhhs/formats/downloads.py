"""The hook by which a file in one of the industry's own formats is read as part of a settlement folder."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from mhhs.formats.history import Step
from mhhs.formats.read_options import ReadOptions


@dataclass(frozen=True)
class Context:
    options: ReadOptions
    warn: Callable[[str], None]
    days: Callable[[], frozenset[date]]
    """The days that will be settled. They are known only once the readings have been read."""
    bad_row: Callable[[str, str], None]
    """Records the place in the file and the cause of one unusable row or message, so that reading can go on."""
    wants: Callable[[str], bool] = lambda name: True
    """Whether a table is wanted at all. A reader need not parse a file that holds any other."""


DownloadReader = Callable[[Path, Context], Iterator[Step] | None]
"""Gives None for a file that is not in its format, and does no real work until its steps are asked for."""
