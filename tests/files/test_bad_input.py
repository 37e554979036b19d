"""Unusable input is named by file, line, column and cause, and stops everything before anything is written."""

import gzip

import pytest

from mhhs.errors import InputError
from tests.files.folders import MPAN, READINGS, REGISTRATIONS, messages, read, readings, write

AT = "2025-01-15T01:00:00Z"


def refusal(folder, **options):
    with pytest.raises(InputError) as refused:
        read(folder, **options)
    return str(refused.value)


@pytest.mark.parametrize(
    ("row", "told"),
    [
        (f"1.2E+12,{AT},1", ', mpan: "1.2E+12" is an id that a spreadsheet has turned into a number'),
        (f"120000001000,{AT},1", ', mpan: "120000001000" is not 13 digits'),
        (f",{AT},1", ", mpan: is blank"),
        (f"{MPAN},,1", ", period_end: is blank"),
        (f"{MPAN},2025-02-30T01:00Z,1", ', period_end: "2025-02-30T01:00Z" is not a date or time that exists'),
        (f"{MPAN},2025-01-15,1", ', period_end: "2025-01-15" has no time of day'),
        (f"{MPAN},45672.5,1", ', period_end: "45672.5" is a spreadsheet\'s serial number'),
        (f"{MPAN},0025-01-15T01:00Z,1", ', period_end: "0025-01-15T01:00:00Z" is outside the years'),
        (f"{MPAN},{AT},one", ', kwh: "one" is not a number'),
        (f"{MPAN},{AT},inf", ', kwh: "inf" is not a number'),
        (f"{MPAN},{AT},1e99", ', kwh: "1e99" has more than 12 digits'),
        (f'{MPAN},{AT},"1,234"', ', kwh: "1,234" may have a decimal comma or a thousands separator'),
        (f"{MPAN},{AT},1,5", ": the row has 4 cells and the header 3"),
        (f"{MPAN},{AT}", ": the row has 2 cells and the header 3, so kwh is missing"),
        (f'{MPAN},"{AT},1', ": a quotation mark is not closed"),
        (f"{MPAN},{AT},\x1b[31m", ', kwh: "?[31m" is not a number'),
    ],
)
def test_a_bad_row_is_located_and_costs_no_other_row(tmp_path, row, told):
    write(tmp_path, readings=["Export", "", *readings("2025-01-15 00:30", [0.5]), "", row, f"{MPAN},{AT},2"])
    assert f"readings.csv, line 6{told}" in refusal(tmp_path)
    folder = read(tmp_path, skip_bad_rows=True)
    assert messages(folder) == [[("15 00:30", 500), ("15 01:00", 2000)]]
    assert (folder.summary.skipped_rows, folder.summary.blank_kwh) == (1, 0)


@pytest.mark.parametrize(
    ("name", "lines", "told"),
    [
        ("registrations", [REGISTRATIONS[0], f"{MPAN},2025-01-01,A,_I,,,,,"], 'gsp_group: "_I" is not one of _A'),
        ("registrations", [REGISTRATIONS[0], f"{MPAN},2025-01-01,A,,,,,,1.00E+01"], "llf_id: "),
        ("calendar", ["settlement_day,run,run_at", f"2025-01-15,R9,{AT}"], 'run: "R9" is not one of II'),
        ("calendar", ["settlement_day,run,run_at", "2025-01-15,SF,"], "run_at: is blank"),
        ("parameters", ["name,value", "period_minutes,7"], 'value: "7" is not one of 5, 10'),
        ("storage_register", ["mpan,from_day,to_day", f"{MPAN},2025-02-01,2025-01-01"], "to_day: "),
        ("system_prices", ["settlement_day,period,gbp_per_mwh", "2025-01-15,0,1"], 'period: "0" is not from 1'),
        ("non_bm_stor", ["event_id,mpan,settlement_day,period,mwh", f"E,{MPAN},2025-01-15,1,"], "mwh: is blank"),
    ],
)
def test_every_table_names_its_bad_cell(tmp_path, name, lines, told):
    assert f"{name}.csv, line 2, {told}" in refusal(write(tmp_path, **{name: lines}))


@pytest.mark.parametrize(
    ("name", "content", "told"),
    [
        ("readings.csv", "", "readings.csv: is empty"),
        ("readings.csv", READINGS[1:], "readings.csv: has no header"),
        ("readings.csv", ["mpan,period_end,kwhs"], 'no column kwh. Is "kwhs" a misspelling'),
        ("readings.csv", ["mpan,period_end,value"], '"value" has no unit'),
        ("readings.csv", ["mpan,timestamp,kwh"], "convert the file with mhhs import"),
        ("readings.csv", ["mpan,period_start,kwh"], '"period_start" may hold starts'),
        ("readings.csv", ["mpan,period_end,kwh,kWh"], "each mean kwh"),
        ("readings.csv.gz", gzip.compress("\n".join(READINGS).encode(), mtime=0)[:-9], "is damaged or incomplete"),
        ("readings.parquet", b"PAR1 and no more", "damaged or incomplete Parquet"),
        ("readings.xlsx", b"PK\x03\x04 and no more", "is not an xlsx workbook"),
        ("readings.xlsx", b"\xd0\xcf\x11\xe0", "old or password-protected"),
        ("readings.csv", None, "has no readings"),
    ],
)
def test_a_fault_of_a_whole_file_cannot_be_skipped(tmp_path, name, content, told):
    assert told in refusal(write(tmp_path, {name: content}), skip_bad_rows=True)


def test_settle_stops_with_status_2_and_writes_nothing(tmp_path, mhhs):
    write(tmp_path / "in", readings=readings("2025-01-15 00:30", [1] * 48 + ["x"]))
    done = mhhs("settle", tmp_path / "in", "--out", tmp_path / "out")
    assert done.status == 2
    assert 'readings.csv, line 50, kwh: "x" is not a number.' in done.err
    assert [path.name for path in tmp_path.iterdir()] == ["in"]

    done = mhhs("settle", tmp_path / "in", "--out", tmp_path / "out", "--skip-bad-rows")
    assert done.status == 0
    assert "readings.csv, line 50, kwh" in done.out + done.err


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        (["--day", "15/01/2025"], "Write it like 2025-01-15"),
        (["--day", "1066-10-14"], "--day: "),
        (["--encoding", "klingon"], "--encoding: "),
        (["--delimiter", "x"], "--delimiter: "),
    ],
)
def test_a_bad_option_is_named(tmp_path, mhhs, arguments, told):
    done = mhhs("check", write(tmp_path), *arguments)
    assert done.status == 2
    assert told in done.out + done.err


def test_a_path_that_is_no_folder_is_explained(tmp_path, mhhs):
    assert "does not exist" in mhhs("check", tmp_path / "absent").err
    assert "is a file" in mhhs("check", write(tmp_path) / "readings.csv").err


def test_check_lists_the_problems_of_every_file_at_once(tmp_path, mhhs):
    write(
        tmp_path,
        {"calender.csv": ["x"]},
        readings=readings("2025-01-15 00:30", ["x"] * 1500),
        registrations=[REGISTRATIONS[0], f"{MPAN},soon,ALFA,_Z,S,W,I,E,1"],
        bm_units=["bm_unit,supplier,gsp_group"],
    )
    before = sorted(tmp_path.iterdir())
    done = mhhs("check", tmp_path)
    assert done.status == 2
    for problem in ("line 2, effective_from", "line 2, gsp_group", "line 1501, kwh", "no column kind", "calender.csv"):
        assert problem in done.out
    assert "1 fault in whole files and 1,501 rows cannot be read" in done.err
    assert sorted(tmp_path.iterdir()) == before


def test_check_says_what_a_sound_folder_holds(tmp_path, mhhs):
    done = mhhs("check", write(tmp_path, readings=readings("2025-01-15 00:30", [1] * 48)))
    assert done.status == 0
    assert [" ".join(line.split()) for line in done.out.splitlines()] == [
        "48 readings",
        "1 registrations",
        "1 runs to make, of 2025-01-15 to 2025-01-15",
        f"{tmp_path} can be read.",
    ]
