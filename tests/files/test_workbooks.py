"""What a person sees in a workbook is what is read, or else the difference is said."""

import zipfile

import openpyxl
import pytest

from mhhs.errors import InputError
from tests.files.folders import MPAN, OTHER_MPAN, ends, read, table, write

HEADER = ["mpan", "period_end", "kwh", "quality", "remark"]
ROWS = [[MPAN, end, number, "EA1"] for number, end in enumerate(ends("2025-01-15 00:30", 4), 1)]


@pytest.fixture
def book():
    made = openpyxl.Workbook()
    for row in [HEADER, *ROWS]:
        made.active.append(row)
    return made


def read_saved(book, folder, *edits):
    """Each edit is a pair of texts of the XML, for what openpyxl cannot write."""
    book.save(draft := write(folder, {"readings.xlsx": None}) / ".draft")
    with zipfile.ZipFile(draft) as old, zipfile.ZipFile(folder / "readings.xlsx", "w") as new:
        members = {
            name: old.read(name).decode().replace(" />", "/>").replace("<v></v>", "<v/>") for name in old.namelist()
        }
        for before, after in edits:
            assert any(before in text for text in members.values())
            members = {name: text.replace(before, after) for name, text in members.items()}
        for name, text in members.items():
            new.writestr(name, text)
    found = read(folder, ["2025-01-15"])
    spans = table(found, "readings").explode("spans").unnest("spans").select("mpan", "quality", "wh")
    return spans.rows(), [warning for warning in found.summary.warnings if "remark" not in warning]


def test_a_merged_cell_is_in_each_of_its_rows(book, tmp_path):
    book.active["A4"] = OTHER_MPAN
    for cells in ("A2:A3", "A4:A5", "D2:D4"):
        book.active.merge_cells(cells)
    book.active["D5"] = None
    spans, (warning,) = read_saved(book, tmp_path)
    assert spans == [(MPAN, "EA1", [1000, 2000]), (OTHER_MPAN, "EA1", [3000]), (OTHER_MPAN, "A", [4000])]
    assert warning.startswith("readings.xlsx: merged cells, such as ")


def test_a_tall_row_or_heading_is_read_once(book, tmp_path):
    book.active.insert_rows(2)
    for column in "ABCD":
        book.active.merge_cells(f"{column}1:{column}2")
        book.active.merge_cells(f"{column}6:{column}7")
    book.active["E9"].number_format = "0"
    assert read_saved(book, tmp_path)[0] == [(MPAN, "EA1", [1000, 2000, 3000, 4000])]


@pytest.mark.parametrize("result", ["<v/>", "", "<v>0</v>"])
@pytest.mark.parametrize(("cell", "column"), [("C3", "kwh"), ("D3", "quality")])
def test_a_formula_with_no_result_is_refused(book, tmp_path, cell, column, result):
    book.active[cell] = "=Z1"
    with pytest.raises(InputError, match=f"row 3, {column}: the formula has no result"):
        read_saved(book, tmp_path, ("</f><v/>", f"</f>{result}"))


def test_results_that_a_spreadsheet_gave_are_read_and_other_columns_do_not_matter(book, tmp_path):
    book.active["C2"], book.active["C3"], book.active["D5"], book.active["E4"] = "=1-1", "=1+1", '=""', "=Z1"
    results = [("1-1</f><v/>", "1-1</f><v>0</v>"), ("1+1</f><v/>", "1+1</f><v>2</v>"), ('r="D5"', 'r="D5" t="str"')]
    spans, warnings = read_saved(book, tmp_path, *results, ('fullCalcOnLoad="1"', ""))
    assert (spans, warnings) == ([(MPAN, "EA1", [0, 2000, 3000]), (MPAN, "A", [4000])], [])


def test_rows_on_another_sheet_are_not_left_out_in_silence(book, tmp_path):
    book.create_sheet("Notes").append(["Sent on Monday"])
    more = book.create_sheet("More")
    for row in ROWS:
        more.append([OTHER_MPAN, *row[1:]])
    _, warnings = read_saved(book, tmp_path)
    assert warnings == ['readings.xlsx: the sheet "Sheet" was read, and "More" was ignored. --sheet chooses.']
