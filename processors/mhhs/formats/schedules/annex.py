"""Annex 1 of a schedule of charges: whose it is, from when, and its two tables."""

import re
from datetime import date
from pathlib import Path
from typing import NamedTuple

from mhhs.errors import InputError
from mhhs.formats.schedules.sheet import Cell, Sheet
from mhhs.formats.schedules.tariffs import tariff_rows
from mhhs.formats.schedules.time_bands import band_rows
from mhhs.formats.tables.workbook import first_rows, opened_workbook
from mhhs.rules.codes import HOST_DISTRIBUTORS

Rows = list[tuple[int, dict[str, str]]]
"""Of one of our tables, each with its row in the sheet."""

MOST_ROWS = 2_000

_NATIONAL_GRID = "(nationalgridelectricitydistribution|nged|westernpowerdistribution|wpd)"
_UKPN, _SSEN = "(ukpowernetworks|ukpn)?", "(scottishandsouthernelectricitynetworks|ssen)?"
_NAMES = {
    "_A": f"{_UKPN}easternpowernetworks",
    "_B": f"{_NATIONAL_GRID}eastmidlands",
    "_C": f"{_UKPN}londonpowernetworks",
    "_D": "spmanweb",
    "_E": f"{_NATIONAL_GRID}westmidlands",
    "_F": "northernpowergridnortheast",
    "_G": "(sp)?electricitynorthwest",
    "_H": f"{_SSEN}southernelectricpowerdistribution",
    "_J": f"{_UKPN}southeasternpowernetworks",
    "_K": f"{_NATIONAL_GRID}southwales",
    "_L": f"{_NATIONAL_GRID}southwest",
    "_M": "northernpowergridyorkshire",
    "_N": "spdistribution",
    "_P": f"{_SSEN}scottishhydroelectricpowerdistribution",
}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_FROM = r"effective from\W*"


class Annex(NamedTuple):
    rates: Rows
    bands: Rows
    warnings: list[str]


def read_annex(path: Path, name: str, sheet_name: str) -> Annex:
    with opened_workbook(path, lambda cause: InputError(f"{name}: {cause}")) as workbook:
        titles = [title for title in workbook.sheetnames if re.match(sheet_name, title, re.IGNORECASE)]
        if len(titles) != 1:
            raise InputError(f"{name}: has {len(titles)} sheets of Annex 1. Keep the one of LV and HV charges.")
        sheet = Sheet(name, titles[0], first_rows(workbook[titles[0]], MOST_ROWS + 1))
    if any(sheet.rows[MOST_ROWS:]):
        raise sheet.refusal(f"has more than {MOST_ROWS:,} rows, which no schedule has.")
    if (heading := next(sheet.find("^tariff name"), None)) is None:
        raise sheet.refusal('no cell says "Tariff name", so the tariffs cannot be found.')
    if (title := next(sheet.find(_FROM, range(heading[0])), None)) is None:
        raise sheet.refusal(
            'no title above the tariffs says "Effective from", with the distributor and the date.', (1, 0)
        )
    group, first = _group(sheet, title), _first_day(sheet, title)
    last = date(first.year + (first.month > 3), 3, 31)
    whose = {"distributor": HOST_DISTRIBUTORS[group], "gsp_group": group, "from_day": f"{first}", "to_day": f"{last}"}
    warnings = [f'its title, in {sheet.place(title)}, does not say "Final". It was used.'] * (
        re.search("indicative|draft|forecast", sheet[title], re.IGNORECASE) is not None
    )
    tables = tariff_rows(sheet, heading, warnings), band_rows(sheet, heading[0])
    rates, bands = ([(row + 1, whose | values) for row, values in table] for table in tables)
    return Annex(rates, bands, warnings)


def _group(sheet: Sheet, title: Cell) -> str:
    """The whole name must fit, since an independent network's schedule may name the host whose area it is for."""
    written = re.split(_FROM, sheet[title], flags=re.IGNORECASE)[0].lower().replace("&", "and")
    name = re.sub(r"\b(plc|ltd|limited)\b|[^a-z]", "", written)
    for group, pattern in _NAMES.items():
        if re.fullmatch(pattern, name) and not re.search(r"\bGSP\b", sheet[title]):
            return group
    raise sheet.unreadable(
        title,
        "does not name one of the 14 host distributors, for its own area. Give this network's charges in "
        "duos_rates.csv and duos_bands.csv.",
    )


def _first_day(sheet: Sheet, title: Cell) -> date:
    if found := re.search(
        rf"{_FROM}(\d\d?)(?:st|nd|rd|th)?\W+([a-z]{{3}}|\d\d?)[a-z]*\W+(20\d\d)", sheet[title].lower()
    ):
        day, month, year = found.groups()
        try:
            return date(int(year), int(month) if month.isdigit() else _MONTHS.index(month) + 1, int(day))
        except ValueError:
            pass
    raise sheet.unreadable(title, 'has no date such as "Effective from 1 April 2026".')
