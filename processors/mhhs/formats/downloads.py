"""What a settlement folder gives to the reader of a file of messages."""

from collections.abc import Callable
from dataclasses import dataclass

from mhhs.formats.read_options import ReadOptions


@dataclass(frozen=True)
class Context:
    name: str
    """The file's path within the folder."""
    options: ReadOptions
    warn: Callable[[str], None]
    bad_row: Callable[[str, str], None]
    """Records the place in the file and the cause of one unusable message, so that reading can go on."""
