"""Which of a table's columns each heading of a file means."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import lru_cache

from mhhs.formats.catalogue import INPUT_COLUMNS, STANDING
from mhhs.formats.tables import Table
from mhhs.formats.tables.table import heading_key
from mhhs.formats.wording import quoted, some

TABLES = (*STANDING, "disconnections", "calendar", "registrations", "readings")
"""Those of a folder."""
COLUMNS = {
    table: {column.unit or name: column for name, column in columns.items() if column.in_file != "absent"}
    for table, columns in INPUT_COLUMNS.items()
}
"""Of each table's files, by the headings that the manual gives them."""

_ENERGY_HEADINGS = re.compile(r"(?:energy|consumption|value|volume|reading|usage)?([km]?wh)(?:hh|perhalfhour)?")

_TELLING_HEADINGS = re.compile(
    "unit|uom|direction|flow|import|export|channel|register|measure|type|status|estimat|actual|quality|flag|missing"
    "|interval|multiplier|kw|mw|kva"
)
"""Of a column that may change what a reading means."""


@dataclass(frozen=True)
class HeaderLayout:
    positions: Mapping[str, int]
    """Where each column that the file has is in its header."""
    energy_unit: str


def known_columns(name: str, header: Sequence[str]) -> int:
    return len(columns_meant(name, header))


def columns_meant(name: str, header: Sequence[str]) -> set[str]:
    """No heading begins with a digit. Most cells that are asked about do, since they are of the rows beneath."""
    return {column for cell in header if not "0" <= cell[:1] <= "9" for column in _meanings(name, cell[:100])}


@lru_cache(maxsize=4096)
def _meanings(name: str, heading: str) -> list[str]:
    key = heading_key(heading)
    return [column for column in COLUMNS[name] if _means(key, name, column)]


def layout(name: str, table: Table) -> HeaderLayout:
    keys = [heading_key(heading) for heading in table.header]
    positions = {}
    for column in COLUMNS[name]:
        found = [at for at, key in enumerate(keys) if key == heading_key(column)]
        found = found or [at for at, key in enumerate(keys) if _means(key, name, column)]
        if len(found) > 1:
            headings = " and ".join(quoted(table.header[at]) for at in found[:3])
            raise table.refusal(f"the columns {headings} each mean {column}. Remove or rename one.")
        if found:
            positions[column] = found[0]
    unknown = [heading for at, heading in enumerate(table.header) if at not in positions.values()]
    absent = [column for column in COLUMNS[name] if column not in positions]
    if missing := [column for column in absent if COLUMNS[name][column].is_required_in_file]:
        raise table.refusal(" ".join(_why_missing(name, column, unknown, table) for column in missing))
    if name in TABLES:
        _warn_of_unknown(name, unknown, absent, table)
    units = [_ENERGY_HEADINGS.fullmatch(keys[at]) for column, at in positions.items() if COLUMNS[name][column].unit]
    return HeaderLayout(positions, next((unit[1] for unit in units if unit), "kwh"))


def _means(key: str, name: str, column: str) -> bool:
    if COLUMNS[name][column].unit:
        return _ENERGY_HEADINGS.fullmatch(key) is not None
    return key == column.replace("_", "") or key in COLUMNS[name][column].headings


def _resembles(heading: str, name: str, column: str) -> bool:
    key, wanted = heading_key(heading), heading_key(column)
    spellings = [wanted, *COLUMNS[name][column].headings]
    is_part = min(len(key), len(wanted)) >= 4 and (key in wanted or wanted in key)
    return is_part or sorted(key) == sorted(wanted) or bool(get_close_matches(key, spellings, cutoff=0.8))


def _why_missing(name: str, column: str, unknown: list[str], table: Table) -> str:
    missing = f"there is no column {column}."
    for heading in unknown:
        if column == "period_end" and re.search("time|date|start|from|local", heading_key(heading)):
            return (
                f"{missing} {quoted(heading)} may hold starts or local times. Rename it if it holds the UTC end of "
                "each period, or convert the file with mhhs import."
            )
        if COLUMNS[name][column].unit and re.fullmatch(
            "value|consumption|energy|volume|reading|usage", heading_key(heading)
        ):
            return f"{missing} {quoted(heading)} has no unit. Rename it kwh, wh or mwh."
        if _resembles(heading, name, column):
            return f"{missing} Is {quoted(heading)} a misspelling of it?"
    return f"{missing} The header is {quoted(','.join(table.header))}."


def _warn_of_unknown(name: str, unknown: list[str], absent: list[str], table: Table) -> None:
    telling, others = [], []
    for heading in filter(None, unknown):
        if meant := [column for column in absent if _resembles(heading, name, column)]:
            table.warn(f"the column {quoted(heading)} was ignored. Is it a misspelling of {meant[0]}?")
        elif name == "readings" and _TELLING_HEADINGS.search(heading_key(heading)):
            telling.append(quoted(heading))
        else:
            others.append(quoted(heading))
    if telling:
        table.warn(
            f"columns that may say what the values are were ignored: {some(telling, most=30)}. Every row was read as "
            "active energy, in the unit of its heading. If that is wrong, convert the file with mhhs import."
        )
    if others:
        table.warn(f"unknown columns were ignored: {some(others)}.")
