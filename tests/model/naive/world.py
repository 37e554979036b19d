"""All that has been received, and what it says about an MPAN, a day or a period."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal

from tests.model.history import Change, Row, Standing
from tests.model.naive import clock

HOSTS = {
    "_A": "EELC",
    "_B": "EMEB",
    "_C": "LOND",
    "_D": "MANW",
    "_E": "MIDE",
    "_F": "NEEB",
    "_G": "NORW",
    "_H": "SOUT",
    "_J": "SEEB",
    "_K": "SWAE",
    "_L": "SWEB",
    "_M": "YELG",
    "_N": "SPOW",
    "_P": "HYDE",
}
ACTUAL = {"A", "A1", "A2", "A3", "AAE1", "AAE2", "AAE3", "E2", "E6"}
ZEROS = {"ZE", "ZE1", "ZE2", "ZE3"}
FLAGS = {*ACTUAL, *ZEROS, "E", "EAE1", "EAE2", "EAE3"} | {f"E{n}" for n in range(10)} | {f"EA{n}" for n in range(1, 14)}
QUANTITY = {"I": "AI", "E": "AE"}

PARAMETERS = {"period_minutes": "30", "max_kwh": "1000000", "dce_cost": "75.13"}
KEYS = {
    "load_shapes": ("market_segment", "connection_type", "quantity", "gsp_group", "domestic", "period_end"),
    "line_loss_factors": ("distributor", "llf_id", "settlement_day", "period"),
    "system_prices": ("settlement_day", "period"),
    "demand_control": ("event_id", "stage"),
    "reference_days": ("event_id", "settlement_day"),
    "non_bm_stor": ("event_id", "mpan", "settlement_day", "period"),
    "correction_factors": ("gsp_group", "settlement_day", "period", "run"),
    "group_take": ("gsp_group", "settlement_day", "period", "run"),
}


@dataclass(frozen=True)
class Held:
    wh: int
    flag: str
    quantity: str | None
    sent_at: datetime | None


def padded(llf_id: str) -> str:
    return llf_id.upper().rjust(3, "0")


class World:
    def __init__(self) -> None:
        self.changes: dict[str, list[tuple[Change, set[date]]]] = defaultdict(list)
        """By MPAN: each change, and the days that it came too late for."""
        self.held: dict[tuple[str, datetime], Held] = {}
        self.closed: set[date] = set()
        self.listed: dict[str, list[Row]] = defaultdict(list)
        self.keyed: dict[str, dict[tuple, Row]] = defaultdict(dict)

    def change(self, change: Change) -> None:
        self.changes[change.mpan].append((change, set() if change.dispute_id else set(self.closed)))

    def amend(self, table: Standing) -> None:
        if table.name == "disconnections":
            replaced = {row["event_id"] for row in table.rows}
            self.listed[table.name] = [row for row in self.listed[table.name] if row["event_id"] not in replaced]
        for row in table.rows:
            if table.name == "line_loss_factors":
                row = {**row, "llf_id": padded(row["llf_id"])}
            if table.name in KEYS:
                self.keyed[table.name][tuple(row.get(column) for column in KEYS[table.name])] = row
            else:
                self.listed[table.name].append(row)

    def find(self, table: str, *key: object) -> Row | None:
        return self.keyed[table].get(key)

    def in_force(self, table: str, day: date) -> list[Row]:
        return [row for row in self.listed[table] if (row["from_day"] or day) <= day <= (row["to_day"] or day)]

    def parameter(self, name: str, day: date) -> Decimal:
        value, since = PARAMETERS[name], date.min
        for row in self.listed["parameters"]:
            if row["name"] == name and since <= (row["from_day"] or date.min) <= day:
                value, since = row["value"], row["from_day"] or date.min
        return Decimal(value)

    def period_minutes(self, day: date) -> int:
        return int(self.parameter("period_minutes", day))

    def period_ends(self, day: date) -> tuple[datetime, ...]:
        return clock.period_ends(day, self.period_minutes(day))

    def changes_seen(self, mpan: str, day: date) -> list[Change]:
        """The changes that a run of the day would use, by when they take effect and then as received."""
        seen = [change for change, too_late_for in self.changes.get(mpan, ()) if day not in too_late_for]
        return sorted(seen, key=lambda change: change.effective_from)

    def registration(self, mpan: str, end: datetime) -> dict[str, str]:
        """The items that have a value for the period."""
        day = clock.day_of_period(end)
        before = {
            "supplier": clock.midnight(day + clock.ONE_DAY),
            "data_service": clock.noon_of_period(end) + clock.TICK,
        }
        items = {}
        for change in self.changes_seen(mpan, day):
            for item, value in change.items.items():
                if change.effective_from < before.get(item, end):
                    items[item] = value
        return {item: value for item, value in items.items() if value}
