"""What a user can state about a meter export when the file itself does not say."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Literal

from mhhs.formats.tables.options import Clock, TableOptions

Edge = Literal["start", "end"]


@dataclass(frozen=True, kw_only=True)
class ImportOptions:
    """None leaves a matter to the file. If the file does not settle it, and it changes the result, that is an error."""

    stamps: Edge | None = None
    clock: Clock | None = None
    repeated_hour: Literal["first", "second"] | None = None
    """Which of autumn's two hours from 01:00 a local time is in, where the file has that time only once."""
    unit: str | None = None
    """One of energy; or of power, to have each period's average converted."""
    registers: bool | None = None
    """Whether the values are running totals, to be converted to their advances."""
    minutes: int | None = None
    quantity: str | None = None
    mpan: str | None = None
    sites: Path | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    """The heading of the column that has each role."""
    ignored: Sequence[str] = ()
    """The headings of columns that are to be left unused."""
    flags: Mapping[str, str] = field(default_factory=dict)
    """What each of the file's own words stands for: a quality flag, `none`, a direction or a unit."""
    sent_at: datetime | None = None
    received_at: datetime | None = None
    skip_bad_rows: bool = False
    table: TableOptions = field(default_factory=TableOptions)
