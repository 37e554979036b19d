"""The time bands of metered properties, above a schedule's tariffs."""

import re

from mhhs.formats.schedules.sheet import Cell, Sheet
from mhhs.rules import bands
from mhhs.rules.codes import BANDS, KINDS_OF_DAY, WEEKDAY, WEEKEND

_TO = r"\W*(to)?\W*"
_DAYS = {
    rf"mon(day)?{_TO}fri(day)?|weekdays?": (WEEKDAY,),
    r"sat(urday)?\W*(and|to)?\W*sun(day)?|weekends?": (WEEKEND,),
    rf"mon(day)?{_TO}sun(day)?|all week|all days|every day": KINDS_OF_DAY,
}
_ALL_YEAR = rf"(\W|incl(uding)?\W*(bank|public) holidays?|all year( round)?|apr(il)?{_TO}mar(ch)?|inclusive|x000D)*"


def band_rows(sheet: Sheet, tariffs_row: int) -> list[tuple[int, dict[str, str]]]:
    """One for weekdays and one for weekends. A band may be spread over several rows."""
    top, columns = _headings(sheet, tariffs_row)
    found = {days: {band: dict[Cell, str]() for band in BANDS} for days in KINDS_OF_DAY}
    label, kinds, first = next(sheet.find(r"\S", range(top, top + 1)))[1], tuple[str, ...](), dict[str, int]()
    for row in range(top + 1, tariffs_row):
        if sheet[row, label].lower().startswith("note"):
            break
        cells = [(band, (row, column)) for band, own in columns.items() for column in own if sheet[row, column]]
        if cells and (sheet[row, label] or not kinds):
            kinds = _kinds_of_day(sheet, (row, label))
        for band, cell in cells:
            if (windows := bands.windows(sheet[cell])) is None:
                raise sheet.unreadable(cell, "is not a list of times such as 16:00 - 19:00.")
            for days in kinds:
                found[days][band][cell] = " ".join(map(bands.window_text, windows))
                first.setdefault(days, row)
    rows = []
    for days, own in found.items():
        texts = {band: " ".join(cells.values()).strip() for band, cells in own.items()}
        try:
            bands.by_minute(texts)
        except bands.BandError as error:
            cell = [*own[error.band]][-1] if error.band else (first.get(days, top), label)
            raise sheet.refusal(
                f"on a {days}, {f'the {error.band} band ' if error.band else ''}{error}", cell
            ) from None
        rows.append((first[days], {"days": days, **texts}))
    return rows


def _headings(sheet: Sheet, tariffs_row: int) -> tuple[int, dict[str, range]]:
    """Their row, and the columns of each band. The table for unmetered supplies, to the right, is left out."""
    if (red := next(sheet.find(r"^red\b", range(tariffs_row)), None)) is None:
        raise sheet.refusal('no cell above the tariffs says "Red Time Band".')
    top = range(red[0], red[0] + 1)
    others = (*sheet.find("unmetered", range(red[0])), *sheet.find(r"^(black\b|time periods)", top))
    end = min((column for _, column in others if column > red[1]), default=len(sheet.rows[red[0]]) + 1)
    starts = {}
    for band in BANDS:
        if (cell := next((it for it in sheet.find(rf"^{band}\b", top) if it[1] < end), None)) is None:
            raise sheet.refusal(f'the time bands have no heading "{band.title()} Time Band" in this row.', red)
        starts[band] = cell[1]
    bounds = sorted([*starts.values(), min(end, max(starts.values()) + 1)])
    return red[0], {band: range(start, bounds[bounds.index(start) + 1]) for band, start in starts.items()}


def _kinds_of_day(sheet: Sheet, cell: Cell) -> tuple[str, ...]:
    for pattern, kinds in _DAYS.items():
        if re.fullmatch(f"({pattern}){_ALL_YEAR}", sheet[cell], re.IGNORECASE):
            return kinds
    raise sheet.unreadable(cell, "is neither Monday to Friday with bank holidays, nor Saturday and Sunday, all year.")
