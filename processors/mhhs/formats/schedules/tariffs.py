"""A schedule's tariffs, each known by its open and closed ids."""

import re
from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal

from mhhs.formats.schedules.sheet import Cell, Sheet
from mhhs.formats.wording import some

_RATES = {
    "red_pence": (r"\bred\b", "p/kwh"),
    "amber_pence": (r"\bamber\b", "p/kwh"),
    "green_pence": (r"\bgreen\b", "p/kwh"),
    "fixed_pence": (r"\bfixed\b", "p/mpan/day"),
}
_NOTHING = re.compile(r"(?i)[-\u2010-\u2015\s]*|n/?a|none|tb[ac]")
_ID = "[A-Z0-9]{1,3}"


def tariff_rows(sheet: Sheet, heading: Cell, warnings: list[str]) -> list[tuple[int, dict[str, str]]]:
    """A row for each id. Unmetered tariffs are left out, since their bands are others and DUoS volumes have none."""
    id_columns = [_column(sheet, heading, r"^open\b", "Open LLFCs")]
    id_columns += [column for _, column in sheet.find(r"^closed\b", range(heading[0], heading[0] + 1))]
    columns = {name: _column(sheet, heading, pattern, name.split("_")[0]) for name, (pattern, _) in _RATES.items()}
    for name, column in columns.items():
        if _RATES[name][1] not in sheet[heading[0], column].lower().replace(" per ", "/").replace(" ", ""):
            raise sheet.unreadable((heading[0], column), f"is not in {_RATES[name][1]}.")
    rivals = defaultdict[str, list[tuple[int, dict[str, str]]]](list)
    for row in range(heading[0] + 1, len(sheet.rows)):
        is_a_tariff = any(sheet[row, column] for column in columns.values())
        if is_a_tariff and not re.search(r"unmetered|\bums\b", sheet[row, heading[1]], re.IGNORECASE):
            rates = {name: _rate(sheet, (row, column)) for name, column in columns.items()}
            for tariff in dict.fromkeys(it for column in id_columns for it in _ids(sheet, (row, column))):
                rivals[tariff].append((row, rates))
    if not rivals:
        raise sheet.refusal("no tariff with an id follows this heading.", heading)
    rows, overruled = [], []
    for tariff, own in rivals.items():
        if _differ(own):
            aggregated = [each for each in own if "aggregated" in sheet[each[0], heading[1]].lower()]
            if not aggregated or _differ(aggregated):
                cause = f"id {tariff} is also in row {own[0][0] + 1}, with other rates."
                raise sheet.refusal(cause, (own[-1][0], id_columns[0]))
            own[:] = aggregated
            overruled.append(tariff)
        rows.append((own[0][0], {"duos_tariff": tariff, **own[0][1]}))
    if overruled:
        warnings.append(f"these ids are in two tariffs, and took the aggregated one's rates: {some(overruled)}.")
    return rows


def _differ(rows: list[tuple[int, dict[str, str]]]) -> bool:
    return any(rates != rows[0][1] for _, rates in rows)


def _column(sheet: Sheet, heading: Cell, pattern: str, name: str) -> int:
    found = list(sheet.find(pattern, range(heading[0], heading[0] + 1)))
    if len(found) != 1:
        raise sheet.refusal(f'this row has {len(found)} headings for "{name}", and needs one.', heading)
    return found[0][1]


def _rate(sheet: Sheet, cell: Cell) -> str:
    """A negative one may be in brackets. A spreadsheet's number is cut to the 9 decimals that a rate may have."""
    if _NOTHING.fullmatch(text := sheet[cell]):
        return ""
    text = re.sub(r"^\((.*)\)$|^−(.*)", r"-\1\2", text)
    if not re.fullmatch(r"-?(\d{1,6}(\.\d*)?|\.\d+)(e-\d\d)?", text):
        raise sheet.unreadable(cell, "is not a rate in pence, such as 1.814.")
    return f"{round(Decimal(text), 9).normalize() + 0:f}"


def _ids(sheet: Sheet, cell: Cell) -> Iterator[str]:
    if _NOTHING.fullmatch(sheet[cell]):
        return
    text = re.sub(r"\s*(?:[-\u2010-\u2015]|\bTO\b)\s*", "-", sheet[cell].upper().replace("_X000D_", " "))
    for word in filter(None, re.split(r"(?:[\s,;&]|\bAND\b)+", text)):
        span = re.fullmatch(r"([A-Z]{0,2})(\d{1,3})-\1(\d{1,3})", word)
        if re.fullmatch(_ID, word):
            yield word.zfill(3)
        elif span and int(span[2]) <= int(span[3]) and len(span[1] + span[3]) <= 3:
            yield from (f"{span[1]}{n:0{3 - len(span[1])}}" for n in range(int(span[2]), int(span[3]) + 1))
        else:
            raise sheet.unreadable(cell, f"has {word[:20]}, which is neither an id nor a range such as 100-111.")
