"""Every column and row is honoured, or named."""

from datetime import datetime, timedelta
from itertools import accumulate, chain

import pytest

from mhhs.errors import InputError
from mhhs.formats.meter_exports import ImportOptions, convert
from tests.meter_exports.exports import MPAN, clock_times, day_row, half_hours, imported, numbered, values

pytestmark = pytest.mark.slow

DAY, END = "2025-01-15", "2025-01-15 00:30"


def periods(header, rows):
    """A row for each half hour from midnight."""
    ends = (datetime.fromisoformat(END) + timedelta(minutes=30 * at) for at in range(len(rows)))
    return [f"MPAN,End,{header}", *(f"{MPAN},{end},{row}" for end, row in zip(ends, rows, strict=True))]


def marked(result):
    rows = result.readings.sort("period_end")["kwh", "quality", "quantity"].rows()
    return ", ".join(f"{float(kwh):g} {flag} {quantity or ''}".strip() for kwh, flag, quantity in rows)


@pytest.mark.parametrize(
    ("header", "rows", "expected"),
    [
        ("kWh,X", ["1,Actual", "2,Estimated", "3,Missing"], "1 A, 2 E"),
        ("kWh,Code", ["1,A", "2,E", "0,M"], "1 A, 2 E"),
        ("kWh,Estimated", ["1,N", "2,Y"], "1 A, 2 E"),
        ("kWh,Is Missing,Status", ["1,false,E", "0,true,A"], "1 E"),
        ("kWh,X", ["1,I", "2,E"], "1 A AI, 2 A AE"),
        ("kWh,Import/Export,Flag", ["1,E,A"], "1 A AE"),
        ("kWh,Channel Type", ["1,ACTIVE", "2,REACTIVE_IMP"], "1 A"),
        ("Value,X", ["1,Active Import (kWh)", "2000,Active Export (Wh)", "7,kVArh"], "1 A AI, 2 A AE"),
        ("Value,UOM", ["1,kWh", "2000,Wh", "0.003,MWh", "9,kVA"], "1 A, 2 A, 3 A"),
        ("Value,X", ["1,kWh", "9,Max Demand (kW)"], "1 A"),
        ("kWh,Fuel", ["1,Electricity", "2,Gas"], "1 A"),
        ("kWh,Status,kVArh,Status", ["1,A,7,E"], "1 A"),
        ("kVArh,kVArh Flag,kWh,kWh Flag,kW", ["7,A,1,E,2"], "1 E"),
        ("kWh,Tariff,Measurement Class,Site", ["1,E7,E,Export House"], "1 A"),
        ("kWh,Capacity", ["1,100 kVA"], "1 A"),
        ("kWh,kWh,,", ["1,1,,"], "1 A"),
        ("Cumulative kWh,kWh", ["5001,1"], "1 A"),
    ],
)
def test_a_column_that_says_what_a_row_is_is_honoured(tmp_path, header, rows, expected):
    assert marked(imported(tmp_path, periods(header, rows))) == expected


@pytest.mark.parametrize(
    ("header", "rows", "cause", "options", "expected"),
    [
        ("kWh,Channel", ["1,1", "2,2"], '--flag "1"=AI', {"flags": {"1": "AI", "2": "none"}}, "1 A AI"),
        ("kWh,Est", ["1,-", "0,-"], '"-" is not a quality flag', {"flags": {"-": "A"}}, "1 A, 0 A"),
        ("kWh,Notes", ["1,Estimated", "2,new fuse"], 'ignore="Notes"', {"ignored": ["notes"]}, "1 A, 2 A"),
        ("kWh,Source", ["1,Interpolated"], "not a quality flag", {"flags": {"interpolated": "E"}}, "1 E"),
        ("kWh,X", ["1,Consumption", "2,Generation"], "=AI", {"flags": {"generation": "AE"}}, "1 A, 2 A AE"),
        ("Demand (kW)", ["3", "0.001"], "--unit kw", {"unit": "kw"}, "1.5 A, 0.001 A"),
        ("Value,Type", ["3,kW", "2,kWh"], "--unit kw", {"unit": "kw"}, "1.5 A, 2 A"),
        ("Meter Reading (kWh)", [900, 901, 903], "--registers", {"registers": True}, "1 A, 2 A"),
        ("Meter Reading (kWh)", [900, 901, 903], "--no-registers", {"registers": False}, "900 A, 901 A, 903 A"),
    ],
)
def test_a_refusal_names_the_option_that_reads_the_file(tmp_path, header, rows, cause, options, expected):
    with pytest.raises(InputError, match=cause):
        imported(tmp_path, periods(header, rows))
    assert marked(imported(tmp_path, periods(header, rows), **options)) == expected


@pytest.mark.parametrize("heading", ["kW", "AvgkW", "Demand", "Max Demand (kW)", "Cumulative kWh", "Register"])
def test_no_option_passes_power_or_a_register_for_consumption(tmp_path, heading):
    with pytest.raises(InputError, match=r"power|running total"):
        imported(tmp_path, periods(heading, [1]), unit="kwh", columns={"energy": heading}, registers=False)


@pytest.mark.parametrize("heading", ["kVArh", "kVA", "Reactive Import (kWh)", "RI"])
def test_no_option_passes_reactive_energy_for_consumption(tmp_path, heading):
    assert values(imported(tmp_path, periods(heading, [1]), unit="kwh", columns={"energy": heading})) == []


@pytest.mark.parametrize("options", [{"ignored": ["Unit"]}, {"columns": {"unit": ""}}, {"flags": {"kvarh": "kwh"}}])
def test_no_option_hides_that_a_row_is_reactive(tmp_path, options):
    assert marked(imported(tmp_path, periods("Value,Unit", ["1,kWh", "7,kVArh"]), unit="kwh", **options)) == "1 A"


def test_a_unit_in_the_title_is_honoured(tmp_path):
    with pytest.raises(InputError, match="power"):
        imported(tmp_path, ["Units: kW", *periods("Value", [1])], unit="kwh")
    assert marked(imported(tmp_path, ["MPAN,End,Value", ",,Wh", f"{MPAN},{END},1000"])) == "1 A"
    titles = ["Whitehall Parkway, 50 kW array", "Capacity (kVA),100"]
    assert marked(imported(tmp_path, [*titles, *periods("Value", [1])], unit="kwh")) == "1 A"


@pytest.mark.parametrize("load", [[5] * 48, [0] * 48, range(100, 112), [*range(20), *range(20, 0, -1)], [500, 501]])
def test_a_load_that_is_steady_or_rises_for_a_while_is_no_register(tmp_path, load):
    result = imported(tmp_path, periods("kWh", load))
    assert (values(result), result.warnings) == (half_hours(END, load), [])


@pytest.mark.parametrize(
    "totals", [[*range(9970, 10000), *range(18)], list(accumulate(at % 7 + 1 for at in range(48))) * 2]
)
def test_a_register_is_known_through_a_rollover_or_a_daily_reset(tmp_path, totals):
    with pytest.raises(InputError, match="--registers"):
        imported(tmp_path, periods("kWh", totals))


def test_no_advance_is_made_up_across_a_gap_a_dip_or_a_reset(tmp_path):
    totals = ["100,A", "101,E", "103,A", ",", "110,A", "114,A", "0,A", "120,A", "125,A", "1,A", "7,A"]
    result = imported(tmp_path, periods("kWh,Flag", totals), registers=True)
    assert marked(result) == "1 E, 2 E, 4 A, 5 A, 6 A"
    dip, fall, gaps = result.warnings
    assert ("dip" in dip, "reset" in fall, "hold 13.000 kWh" in gaps) == (True, True, True)


@pytest.mark.parametrize(
    "names", [["Type"] * 48, [""] * 48, numbered(48, "Type."), numbered(48, "Q"), numbered(48, "HH")]
)
@pytest.mark.parametrize("order", [1, -1])
def test_a_flag_beside_each_value_is_honoured_on_either_side(tmp_path, names, order):
    headings = chain(*(pair[::order] for pair in zip(numbered(48, "HH"), names, strict=True)))
    cells = chain(*(pair[::order] for pair in zip([1, 2, 0, *[3] * 45], "AE-" + "A" * 45, strict=True)))
    assert (
        marked(imported(tmp_path, day_row(DAY, list(headings), list(cells)), unit="kwh")) == "1 A, 2 E" + ", 3 A" * 45
    )


def test_a_heading_may_give_both_a_number_and_a_time(tmp_path):
    headings = [f"P{number} {time}" for number, time in enumerate(clock_times(30), start=1)]
    assert values(imported(tmp_path, day_row(DAY, headings, [1] * 48), unit="kwh")) == half_hours(END, [1] * 48)


@pytest.mark.parametrize("cells", [[*range(1, 47), 0, 0, 0, 0], [1, 2, 0, 0, *range(3, 47), 0, 0]])
def test_the_short_day_is_read_from_a_row_with_spare_columns(tmp_path, cells):
    lines = day_row("2025-03-30", [*clock_times(30), "DST +0:30", "DST +1:00"], cells)
    assert values(imported(tmp_path, lines, unit="kwh", clock="local")) == half_hours("2025-03-30 00:30", range(1, 47))


def test_an_hour_that_is_headed_twice_is_the_long_days(tmp_path):
    times = clock_times(0)
    lines = day_row("2025-10-26", [*times[:4], *times[2:]], range(50))
    result = imported(tmp_path, lines, unit="kwh", clock="local", stamps="start")
    assert values(result) == half_hours("2025-10-25 23:30", range(50))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Start Date,Start Time,End Date,End Time", "15/01/2025,00:00,15/01/2025,00:30"),
        ("Date,Day,Period", "15/01/2025,Wednesday,00:00 - 00:30"),
        ("Start (UTC),Start (Local),Last Updated Date", "2025-01-15 00:00,2025-01-15 00:00,2025-02-01"),
        ("Date,End Time", "15/01/2025,00:29:59"),
        ("Date,End Time", "15/01/2025,0030"),
        ("Date,Start Time,Duration", "15/01/2025,12:00 AM,PT30M"),
        ("Start Date,Start Time,Duration", "2025-01-15 00:00:00,00:00,1800"),
        ("When,Period", "15/01/2025,1"),
    ],
)
def test_times_are_read_as_feeds_spell_them(tmp_path, header, row):
    assert values(imported(tmp_path, [f"MPAN,{header},kWh", f"{MPAN},{row},1"])) == [(END, 1)]


@pytest.mark.parametrize(
    "aside",
    ["Total,,3", f"Total,{END},3", f"{MPAN},Total,3", ",,3", "Rows: 2", "Generated,16/01/2025,", "MPAN,End,kWh"],
)
@pytest.mark.parametrize("options", [{}, {"mpan": MPAN}])
def test_totals_and_notes_are_left_out_with_a_warning(tmp_path, aside, options):
    result = imported(tmp_path, [*periods("kWh", [1, 2]), aside], **options)
    assert values(result) == half_hours(END, [1, 2])
    assert "(from line 4) was left out" in result.warnings[0]


def test_a_last_row_that_is_damaged_is_no_footer(tmp_path):
    with pytest.raises(InputError, match="not a number"):
        imported(tmp_path, ["Site,End,kWh", f"Hall,{END},1", f"Hall,{DAY} 01:00,oops"], mpan=MPAN)
    with pytest.raises(InputError, match="cut short"):
        imported(tmp_path, [*periods("kWh", [1]), f"{MPAN},2025-01-1"])


@pytest.mark.parametrize("written", ["12-0000-0010-000", "12 0000 0010 000", '"1,200,000,010,000"', "12/0000/0010/000"])
def test_an_id_with_separators_is_read(tmp_path, written):
    assert imported(tmp_path, ["MPAN,End,kWh", f"{written},{END},1"]).readings["mpan"].to_list() == [MPAN]


def test_each_unused_column_is_named(tmp_path):
    lines = day_row(DAY, ["Cost", "", *numbered(48), *numbered(48, "kVArh_")], ["9", "x", *[1] * 96])
    assert imported(tmp_path, lines).warnings == [
        'export.csv: these columns were not used: "kVArh_1" to "kVArh_48", "Cost", column 4, with no heading.'
    ]


def test_a_column_that_only_a_folders_name_gives_is_named(tmp_path):
    (folder := tmp_path / f"MPAN={MPAN}" / "Direction=Export").mkdir(parents=True)
    (warning,) = imported(folder, periods("kWh", [1])).warnings
    assert warning.startswith('export.csv: the names of its folders were not read as columns: "Direction=Export". ')


def test_one_refusal_lists_every_option(tmp_path):
    with pytest.raises(InputError) as refusal:
        imported(tmp_path, ["Site,Time,Main,Status", "Hall,2025-07-01 12:00,1,Guess", "Hall,2025-07-01 12:30,1,Manual"])
    for option in ("--column energy", "--stamps", "--sites", "--unit", "--clock", '"Guess"=none', '"Manual"=none'):
        assert option in str(refusal.value)


def test_files_that_overlap_are_named_and_a_copy_is_written_once(tmp_path):
    for name, rows in (("a.csv", [1, 2]), ("b.csv", [1, 9, 3])):
        (tmp_path / name).write_text("\n".join(periods("kWh", rows)))
    result = convert([tmp_path / "a.csv", tmp_path / "b.csv"], ImportOptions())
    assert marked(result) == "1 A, 2 A, 9 A, 3 A"
    assert "b.csv: 1 period is also in a.csv. They agree" in result.warnings[0]
    assert "They differ" in result.warnings[1]
