"""How a settlement folder is to be read."""

from dataclasses import dataclass, field
from datetime import date
from typing import Literal

from mhhs.formats.tables.options import TableOptions


@dataclass(frozen=True)
class ReadOptions:
    days: tuple[date, ...] = ()
    """Days that get an SF run after all input."""
    skip_bad_rows: bool = False
    table: TableOptions = field(default_factory=TableOptions)
    demand_control_kind: Literal["disconnection", "voltage_reduction"] | None = None
    """The kind of stage behind a Demand Control Instruction whose flag does not say."""
    require_reasons: bool = False
    """Whether a DIP reading that is estimated or amended must give its reason (ECS1015, ECS1016)."""
    partial: bool = False
    """Whether the folder only adds to what a stack holds, so that it needs no particular table and no run."""
    asked_about: date | None = None
    """A day that a question is about. Its standing data is read even if it has no run."""
