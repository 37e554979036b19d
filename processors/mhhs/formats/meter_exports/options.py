"""What a user can state about a meter export when the file itself does not say."""

from collections.abc import Mapping
from dataclasses import dataclass, field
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
    minutes: int | None = None
    quantity: str | None = None
    mpan: str | None = None
    sites: Path | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    """The heading of the column that has each role."""
    flags: Mapping[str, str] = field(default_factory=dict)
    """The quality flag that each of the file's own words stands for."""
    skip_bad_rows: bool = False
    table: TableOptions = field(default_factory=TableOptions)
