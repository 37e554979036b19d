"""A sheet of an xlsx workbook, with each cell turned into the text that it stands for."""

import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

import openpyxl
from openpyxl.styles.numbers import is_datetime

from mhhs.errors import InputError
from mhhs.formats.tables.false_blanks import FalseBlanks, false_blanks
from mhhs.formats.tables.options import TableOptions
from mhhs.formats.tables.stamps import DRIFT
from mhhs.formats.tables.table import MOST_TITLE_ROWS, Chunk, HeaderTest, Table, text_chunk, without_blank_end

MOST_UNZIPPED_BYTES = 512 << 20
MOST_ROWS = 1 << 20
_CHUNK_ROWS = 50_000
_DAY_ZERO = datetime.fromisoformat("1899-12-31")


class WorkbookTable(Table):
    row_word = "row"

    def __init__(self, path: Path, options: TableOptions, name: str, is_header: HeaderTest) -> None:
        super().__init__(path, options, name)
        with opened_workbook(self.path, self.refusal) as workbook:
            tops = {sheet.title: first_rows(sheet, MOST_TITLE_ROWS) for sheet in workbook.worksheets}
        if options.sheet is not None and len(tops) > 1:
            if options.sheet not in tops:
                raise self.refusal(f'has no sheet "{options.sheet}". Its sheets are {", ".join(tops)}.')
            tops = {options.sheet: tops[options.sheet]}
        likeness = {
            title: [int(is_header([cell.strip() for cell in row])) for row in top] for title, top in tops.items()
        }
        best = max((score for scores in likeness.values() for score in scores), default=0)
        if not best:
            raise self._no_header(",".join(row) for top in tops.values() for row in top)
        self._sheet, *others = (title for title, scores in likeness.items() if best in scores)
        if others:
            raise self.refusal(f"the sheets {', '.join([self._sheet, *others])} each hold this table. Give --sheet.")
        for title, scores in likeness.items():
            has_rows = sum(sum(map(bool, row)) > 1 for row in tops[title]) > 1  # they may carry on with no header
            if title != self._sheet and (has_rows or any(score > 1 for score in scores)):
                self.warn(f'the sheet "{self._sheet}" was read, and "{title}" was ignored. --sheet chooses.')
        self._header_row = likeness[self._sheet].index(best) + 1
        self._take_header(tops[self._sheet], self._header_row - 1)
        self._blanks: FalseBlanks | None = None

    def chunks(self) -> Iterator[Chunk]:
        with opened_workbook(self.path, self.refusal) as workbook:
            sheet = workbook[self._sheet]
            self._blanks = blanks = self._blanks or false_blanks(self.path, sheet, self._header_row, len(self.header))
            if blanks.first_merged:
                self.warn(f"merged cells, such as {blanks.first_merged}, were read as the same value in each row.")
            numbered = blanks.filled(islice(enumerate(_rows(sheet), start=1), self._header_row, None))
            while batch := _next(numbered, _CHUNK_ROWS):
                if batch[-1][0] > MOST_ROWS:
                    raise self.refusal(f"has more than the {MOST_ROWS:,} rows that a sheet can hold.")
                yield self._chunk(batch)

    def _chunk(self, batch: list[tuple[int, list[str]]]) -> Chunk:
        width = len(self.header)
        kept = {number: row + [""] * (width - len(row)) for number, row in batch if 0 < len(row) <= width}
        broken = [(number, "the row has a value to the right of the header.") for number, row in batch if row[width:]]
        return text_chunk(kept, width, 0.5, broken)


@contextmanager
def opened_workbook(path: Path, refusal: Callable[[str], InputError]) -> Iterator[Any]:
    try:
        with path.open("rb") as file:
            if sum(member.file_size for member in zipfile.ZipFile(file).infolist()) > MOST_UNZIPPED_BYTES:
                raise refusal(f"unzips to more than {MOST_UNZIPPED_BYTES >> 20} MB. Save it as CSV.")
            with warnings.catch_warnings(action="ignore"):
                workbook = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            yield workbook
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML readers raise
        raise refusal("is damaged, or is not an xlsx workbook. Save it again, as xlsx or CSV.") from error


def _next(rows: Iterator[Any], count: int) -> list[Any]:
    with warnings.catch_warnings(action="ignore"):  # openpyxl warns of each feature that it drops, as it reads
        return list(islice(rows, count))


def _rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some programs state them wrongly, which would lose rows
    for row in sheet.iter_rows():
        yield list(without_blank_end([_text(cell) for cell in row]))


def _text(cell: Any) -> str:
    match value := cell.value:
        case None:
            return ""
        case bool():
            return str(value)
        case time():
            return _clock(datetime.combine(_DAY_ZERO, value) - _DAY_ZERO)
        case timedelta():
            return _clock(value)
        case datetime() if value - _DAY_ZERO < timedelta(days=2) and is_datetime(cell.number_format.lower()) == "time":
            return _clock(value - _DAY_ZERO)
        case datetime():
            moment = (value + timedelta(milliseconds=500)).replace(microsecond=0)
            is_bare_date = moment.time() == time() and is_datetime(cell.number_format.lower()) == "date"
            return (moment.date() if is_bare_date else moment if abs(moment - value) < DRIFT else value).isoformat()
        case int() | float():
            return _number(value, cell.number_format)
    return str(value)


def _clock(since_midnight: timedelta) -> str:
    """A time of day, which may be 24:00:00."""
    seconds, fraction = divmod(since_midnight + DRIFT, timedelta(seconds=1))
    text = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return text if fraction < 2 * DRIFT else f"{text}.{since_midnight.microseconds:06}"


def _number(value: float, number_format: str) -> str:
    """To the 15 digits that a spreadsheet keeps. The format shows what became of an id such as 007 or 1E1."""
    if "E+" in number_format.upper():
        return f"{value:.14E}"
    text = f"{value:.15g}"
    return text.zfill(len(number_format)) if re.fullmatch("0+", number_format) else text


def first_rows(sheet: Any, count: int) -> list[list[str]]:
    return _next(_rows(sheet), count)
