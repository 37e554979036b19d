"""What can happen, as plain values. A history is a list of these events in the order received."""

from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

Row = dict[str, Any]

ITEMS = (
    *("supplier", "data_service", "gsp_group", "distributor", "market_segment", "connection_type"),
    *("direction", "domestic", "status", "llf_id", "duos_tariff"),
)


@dataclass(frozen=True)
class Standing:
    """Rows of a standing table, with the columns of its schema. Rows of `disconnections` are whole lists."""

    name: str
    rows: list[Row]


@dataclass(frozen=True)
class Change:
    mpan: str
    effective_from: datetime
    items: dict[str, str]
    """An empty value ends the item."""
    dispute_id: str | None = None


@dataclass(frozen=True)
class Value:
    end: datetime
    minutes: int
    wh: int
    flag: str


@dataclass(frozen=True)
class Message:
    mpan: str
    values: list[Value]
    quantity: str | None = None
    sender: str | None = None
    sent_at: datetime | None = None
    event: str = "ActivePower"
    dispute_id: str | None = None


@dataclass(frozen=True)
class Trigger:
    day: date
    run: str


Event = Standing | Change | Message | Trigger
