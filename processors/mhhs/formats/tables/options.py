"""What a user can state about a table when the file itself does not say."""

import codecs
from dataclasses import dataclass
from typing import Literal

from mhhs.errors import InputError

DecimalMark = Literal["point", "comma"]
DateOrder = Literal["day-first", "month-first"]
Clock = Literal["utc", "local"]

DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "pipe": "|"}


@dataclass(frozen=True)
class TableOptions:
    """None leaves a matter to be worked out from each file."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: DecimalMark | None = None
    dates: DateOrder | None = None
    clock: Clock = "utc"
    """The zone of times that have no offset. `local` is Europe/London."""
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.delimiter is not None and self.separator not in DELIMITERS.values():
            raise InputError(f'--delimiter: "{self.delimiter}" is not one of {", ".join(DELIMITERS)}.')
        if self.encoding is not None:
            try:
                codecs.lookup(self.encoding)
                "mpan".encode(self.encoding)
            except (LookupError, ValueError):
                raise InputError(f'--encoding: "{self.encoding}" is unknown. Try utf-8, utf-16 or cp1252.') from None

    @property
    def separator(self) -> str | None:
        return DELIMITERS.get(self.delimiter or "", self.delimiter)
