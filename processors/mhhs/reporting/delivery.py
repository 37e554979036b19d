"""What one call brought to a store."""

from collections import Counter
from dataclasses import dataclass, field

from mhhs.reporting.report import Report


@dataclass
class Delivery:
    number: int | None = None
    """None if there was nothing new, and no run was due."""
    files: list[str] = field(default_factory=list)
    rows: Counter[str] = field(default_factory=Counter)
    """Of each table. For readings, the periods."""
    report: Report = field(default_factory=Report)
    """Of this delivery's runs, beside the store's whole history."""
    notes: list[str] = field(default_factory=list)
