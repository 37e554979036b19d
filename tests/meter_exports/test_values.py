import random
from contextlib import suppress

import pytest

from mhhs.errors import InputError
from mhhs.formats.meter_exports import ImportOptions, convert
from tests.meter_exports.exports import MPAN, clock_times, day_row, half_hours, imported, numbered, stamped, values

END = "2025-01-15 00:30"
OTHER_MPAN = "1200000010376"


def test_a_dash_a_blank_and_null_are_no_reading_and_zero_is_one(tmp_path):
    result = imported(tmp_path, day_row("2025-01-15", numbered(48), ["-", "", "Null", "0", *[1] * 44]))
    assert values(result) == half_hours("2025-01-15 02:00", [0, *[1] * 44])
    assert result.blank == 3


@pytest.mark.parametrize(
    ("header", "row", "options"),
    [
        ("Energy (Wh)", "1922", {}),
        ("Consumption(kWh)", "1.9220001", {}),
        ("ImportMWh", "0.0019215", {}),
        ("Value,Units", "1922,Wh", {}),
        ("Usage", "1922", {"unit": "wh"}),
        ("kVArh,kWh,Unit rate (p/kWh)", "7,1.922,24.5", {}),
        ("Reading", "1.922", {"unit": "kwh", "columns": {"energy": "reading"}}),
    ],
)
def test_energy_in_any_unit_becomes_kwh(tmp_path, header, row, options):
    assert values(imported(tmp_path, [f"MPAN,End,{header}", f"{MPAN},{END},{row}"], **options)) == [(END, 1.922)]


@pytest.mark.parametrize(
    ("header", "row", "options", "cause"),
    [
        ("Usage", "1", {}, "Give --unit"),
        ("kWh", "1", {"unit": "wh"}, "has values in kwh, and --unit says wh"),
        ("kWh,Unit", "1,MWh", {}, "has values in mwh, and its heading says kwh"),
        ("Value,Unit", "1,m3", {}, 'line 2, Unit: "m3" is not Wh'),
        ("Demand (kW)", "1", {}, "give --unit kw to convert"),
        ("Cumulative kWh", "1", {}, "Give --registers"),
        ("Import kWh,Export kWh", "1,2", {}, "Choose with --column energy=HEADING"),
        ("kWh", '"1,922"', {}, "--decimal"),
        ("kWh,Read Type", "1,Substituted", {}, "--flag Substituted=E"),
        ("kWh", "1", {"flags": {"x": "Q"}}, "is not a quality flag"),
        ("kWh", "1,2", {}, "line 2: the row has 4 cells and the header 3"),
        ("kWh", "1", {"columns": {"meter": "Site"}}, 'has no columns headed "Site"'),
    ],
)
def test_what_is_ambiguous_is_refused_with_the_option_that_settles_it(tmp_path, header, row, options, cause):
    with pytest.raises(InputError, match=cause):
        imported(tmp_path, [f"MPAN,End,{header}", f"{MPAN},{END},{row}"], **options)


def test_flags_and_directions_are_kept_and_reactive_rows_are_left_out(tmp_path):
    rows = ["actual,Import", "Estimated,AI", "e2,export", "Substituted,AE", "Actual,RI"]
    lines = ["MPAN,End,kWh,Quality,Direction", *(f"{MPAN},2025-01-15 0{at}:00,1,{row}" for at, row in enumerate(rows))]
    readings = imported(tmp_path, lines, flags={"substituted": "ea1"}).readings
    assert readings["quality", "quantity"].rows() == [("E2", "AE"), ("EA1", "AE"), ("A", "AI"), ("E", "AI")]


def test_one_series_of_a_day_is_chosen_with_its_flags(tmp_path):
    headings = [*numbered(48, "Import kWh "), *numbered(48, "Export kWh "), *numbered(48, "Flag ")]
    lines = day_row("2025-01-15", headings, [*[1] * 48, *[2] * 48, "E"])
    with pytest.raises(InputError, match="several of those"):
        imported(tmp_path, lines)
    result = imported(tmp_path, lines, columns={"energy": "Export kWh 1"})
    assert values(result) == half_hours(END, [2] * 48)
    assert result.readings["quality", "quantity"].rows()[:2] == [("E", "AE"), ("A", "AE")]


def test_a_total_that_disagrees_with_its_row_is_a_warning(tmp_path):
    result = imported(tmp_path, day_row("2025-01-15", ["Total kWh", *numbered(48)], [50, *[1] * 48]))
    assert "Have the columns shifted?" in result.warnings[0]


def test_bad_rows_are_listed_and_may_be_skipped(tmp_path):
    lines = ["MPAN,End,kWh", f"1.2E+12,{END},1", f"{MPAN},{END},2", f"{MPAN},soon,3", f"S1,{END},4", f",{END},5"]
    with pytest.raises(InputError, match=r"(?s)line 2, MPAN.*spreadsheet.*line 4, End.*line 5.*--sites.*line 6.*blank"):
        imported(tmp_path, lines)
    result = imported(tmp_path, lines, skip_bad_rows=True)
    assert values(result) == [(END, 2)]
    assert len(result.skipped) == 4


class TestSites:
    LINES = ("Name,Site ID,End,kWh", f"Hall,007,{END},1", f"Gym,7,{END},2")

    def sites(self, tmp_path, *rows):
        (tmp_path / "sites.csv").write_text("\n".join(["MPAN;site id", *rows]))
        return tmp_path / "sites.csv"

    def test_ids_are_mapped_as_text(self, tmp_path):
        result = imported(tmp_path, self.LINES, sites=self.sites(tmp_path, f"{MPAN};007", f"{OTHER_MPAN};7"))
        assert result.readings["mpan", "kwh"].rows() == [(MPAN, 1), (OTHER_MPAN, 2)]

    @pytest.mark.parametrize(
        ("rows", "cause"),
        [
            ([f"{MPAN};007"], 'line 3, Site ID: "7" is not in sites.csv'),
            ([f"{MPAN};7", f"{OTHER_MPAN};7"], 'sites.csv, line 3: "7" has two MPANs'),
            (["12;7"], "sites.csv, line 2, MPAN"),
        ],
    )
    def test_a_map_that_is_short_or_contradictory_is_refused(self, tmp_path, rows, cause):
        with pytest.raises(InputError, match=cause):
            imported(tmp_path, self.LINES, sites=self.sites(tmp_path, *rows))

    def test_without_a_map_only_one_meter_can_be_named(self, tmp_path):
        with pytest.raises(InputError, match=r"no column holds MPANs\. Give --sites"):
            imported(tmp_path, self.LINES)
        with pytest.raises(InputError, match="has 2 meters"):
            imported(tmp_path, self.LINES, mpan=MPAN)
        assert imported(tmp_path, self.LINES[:2], mpan=MPAN).readings["mpan"].to_list() == [MPAN]


def test_a_european_spreadsheet_gives_the_same_readings(tmp_path):
    text = f"Usage report\r\n\r\nmpan;PERIOD END;kWh\r\n{MPAN};15.01.2025 00:30;0,125\r\n"
    (tmp_path / "export.txt").write_text(text, encoding="utf-16")
    assert values(convert(tmp_path / "export.txt", ImportOptions())) == [(END, 0.125)]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_a_damaged_export_is_converted_or_refused_and_never_crashes(tmp_path, seed):
    chance = random.Random(seed)
    sound = [
        stamped("2023-10-29", "00:30 01:00 01:00 02:00"),
        ["MPAN,Date,Period,Value,Unit,Quality", f"{MPAN},30/03/2025,4,1.5,kWh,A", f"{MPAN},30/03/2025,5,2,Wh,E"],
        ["MPAN,Date,Start,End,kWh", f"{MPAN},2025-01-15,23:30,00:00,1"],
        day_row("2025-01-15", ["Total", *clock_times(60)[:-2:2], "[24:00]"], range(25)),
    ]
    oddities = ["", "-", "9999-12-31 23:59", "0001-01-01", "99999999999", "-1", "kVArh", "Time", "Date", '"', "24:00"]
    converted = 0
    for _ in range(40):
        rows = [line.split(",") for line in chance.choice(sound)]
        row = chance.choice(rows)
        row[chance.randrange(min(len(row), 6))] = chance.choice(oddities)
        options = {"stamps": chance.choice([None, "end"]), "clock": chance.choice(["utc", "local"]), "unit": "kwh"}
        with suppress(InputError):
            result = imported(tmp_path, map(",".join, rows), skip_bad_rows=chance.random() < 0.7, **options)
            assert not any(result.readings.drop("quantity").null_count().row(0))
            converted += 1
    assert converted
