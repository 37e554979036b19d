"""Histories from and to settlement folders. Only well-formed CSV in the contract's own spelling is read."""

import csv
import gzip
from collections.abc import Iterator
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from pathlib import Path

from tests.model.history import ITEMS, Change, Event, Message, Row, Standing, Trigger, Value
from tests.model.naive import clock
from tests.model.naive.receipt import BEFORE_ALL
from tests.model.naive.world import KEYS, World

STANDING = (
    *("parameters", "consumption_classes", "bm_units", "additional_bm_units", "storage_register", "disconnections"),
    *KEYS,
)
HEADER = ("mpan", "quantity", "sender", "sent_at", "received_at", "event", "dispute_id")
TIMES = {"effective_from", "received_at", "sent_at", "run_at", "period_end", "start", "end"}
OPTIONAL = dict.fromkeys((*HEADER, *ITEMS, "from_day", "to_day", "end", "quality", "minutes", "wh"))
FIRST_RECEIPT = datetime(2026, 1, 1, tzinfo=UTC)


def read_history(folder: Path) -> list[Event]:
    standing = [Standing(name, [row for rows in _files(folder, name) for row in rows]) for name in STANDING]
    world = World()
    world.amend(standing[STANDING.index("parameters")])
    timed: list[tuple[datetime | None, int, Event]] = []
    for rows in _files(folder, "registrations"):
        for row in rows:
            items = {item: row[item] for item in ITEMS if row[item]}
            timed.append((row["received_at"], 0, Change(row["mpan"], row["effective_from"], items, row["dispute_id"])))
    for rows in _files(folder, "readings"):
        timed += [(received_at, 1, message) for received_at, message in _messages(world, rows)]
    for rows in _files(folder, "calendar"):
        timed += [(row["run_at"], 2, Trigger(row["settlement_day"], row["run"])) for row in rows]
    timed.sort(key=lambda entry: (entry[0] or BEFORE_ALL, entry[1]))
    return [*standing, *(event for _, _, event in timed)]


def _files(folder: Path, name: str) -> Iterator[list[Row]]:
    for path in sorted(path for pattern in (".csv*", "-*.csv*", "/*.csv*") for path in folder.glob(name + pattern)):
        with (gzip.open if path.suffix == ".gz" else open)(path, "rt", newline="") as file:
            yield [OPTIONAL | dict(_cell(*cell) for cell in row.items()) for row in csv.DictReader(file)]


def _cell(column: str, text: str) -> tuple[str, object]:
    if column in ("kwh", "mwh"):
        blank = text in ("", "-", "Null", "NaN")
        return "wh", None if blank else int(clock.rounded(Decimal(text).scaleb(3 if column == "kwh" else 6)))
    if not text:
        return column, None
    if column in TIMES:
        return column, datetime.fromisoformat(text) if "T" in text else clock.midnight(date.fromisoformat(text))
    if column.endswith("_day"):
        return column, date.fromisoformat(text)
    return column, int(text) if column in ("period", "minutes") else text


def _messages(world: World, rows: list[Row]) -> Iterator[tuple[datetime | None, Message]]:
    values: dict[tuple, list[Value]] = {}
    for row in rows:
        if row["wh"] is not None:
            header = row | {"received_at": row["received_at"] or row["sent_at"], "event": row["event"] or "ActivePower"}
            minutes = row["minutes"] or world.period_minutes(clock.day_of_period(row["period_end"]))
            value = Value(row["period_end"], minutes, row["wh"], row["quality"] or "A")
            values.setdefault(tuple(header[column] for column in HEADER), []).append(value)
    for (mpan, quantity, sender, sent_at, received_at, event, dispute_id), each in values.items():
        yield received_at, Message(mpan, each, quantity, sender, sent_at, event, dispute_id)


def write_history(history: list[Event], folder: Path) -> None:
    """Write as much as a folder can say: it has all its standing data first, and cannot end an item."""
    tables: dict[str, list[Row]] = {}
    for place, event in enumerate(history):
        name, rows = _rows(event, FIRST_RECEIPT + timedelta(seconds=place))
        tables.setdefault(name, []).extend(rows)
    folder.mkdir(parents=True, exist_ok=True)
    for name, rows in tables.items():
        if rows:
            written = [dict(_written(name, *cell) for cell in row.items() if cell[0] != "derived") for row in rows]
            with (folder / f"{name}.csv").open("w", newline="") as file:
                writer = csv.DictWriter(file, list(written[0]))
                writer.writeheader()
                writer.writerows(written)


def _rows(event: Event, at: datetime) -> tuple[str, list[Row]]:
    match event:
        case Standing():
            return event.name, event.rows
        case Change():
            row = {"mpan": event.mpan, "effective_from": event.effective_from, **dict.fromkeys(ITEMS), **event.items}
            sets_something = any(event.items.values())
            return "registrations", [row | {"received_at": at, "dispute_id": event.dispute_id}] * sets_something
        case Message():
            header = {column: getattr(event, column, at) for column in HEADER}
            return "readings", [
                header | {"period_end": value.end, "wh": value.wh, "quality": value.flag, "minutes": value.minutes}
                for value in event.values
            ]
        case Trigger():
            return "calendar", [{"settlement_day": event.day, "run": event.run, "run_at": at}]


def _written(table: str, column: str, cell: object) -> tuple[str, object]:
    if column == "wh":
        unit, decimals = ("mwh", 6) if table in ("non_bm_stor", "group_take") else ("kwh", 3)
        return unit, f"{Decimal(cell).scaleb(-decimals):f}"
    return column, cell.isoformat() if isinstance(cell, date) else cell
