"""Distributors' schedules, and Elexon's multipliers and factors, as they are published."""

import csv
import shutil
from datetime import date
from decimal import Decimal

import openpyxl
import polars as pl
import pytest

import mhhs as package
from mhhs.formats.folder import read_standing
from mhhs.rules import imbalance
from mhhs.rules.days import SettlementDay
from mhhs.rules.standing import Standing

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

WEEKDAY = date(2026, 6, 10)
SCHEDULE = {
    "A2": "Northern Powergrid (Yorkshire) plc - Effective from 1st April 2026 - Final LV and HV charges",
    "A4": "Time periods",
    "B4": "Red Time Band",
    "C4": "Amber Time Band",
    "E4": "Green Time Band",
    "G3": "Time Bands for Unmetered Properties",
    "I4": "Black Time Band",
    "K4": "Green Time Band",
    "K5": "anything",
    "A5": "Monday to Friday \n(Including Bank Holidays)\nAll Year",
    "B5": "16.00 – 19.30",
    "C5": "08:00 to 16:00",
    "D6": "19:30-22:00",
    "E6": "00:00 - 08:00 & 22:00 - 00:00",
    "A7": "Weekends",
    "E7": "0000 - 2400",
    "A9": "Tariff name",
    "B9": "Open LLFCs",
    "D9": "Red/black unit charge p/kWh",
    "E9": "Amber/yellow unit charge p/kWh",
    "F9": "Green unit charge p/kWh",
    "G9": "Fixed charge p/MPAN/day",
    "H9": "Closed LLFCs",
    "A10": "Domestic Aggregated",
    "B10": "1, 08 - 10; a01-a02",
    "D10": 0.1 + 0.2,
    "E10": 2,
    "F10": "0.5",
    "H10": 77,
    "A11": "LV Generation Aggregated",
    "B11": "G1",
    "D11": "(1.5)",
    "E11": -1,
    "F11": 0,
    "G11": 0,
    "A12": "Unmetered Supplies",
    "B12": 900,
    "D12": 50,
    "E12": 5,
    "F12": 3,
}


def schedule(folder, **changes):
    workbook = openpyxl.Workbook()
    sheet = workbook.create_sheet("Annex 1 LV, HV and UMS charges")
    for cell, value in (SCHEDULE | changes).items():
        sheet[cell] = value
    (folder / "from distributors/2026").mkdir(parents=True, exist_ok=True)
    workbook.save(folder / "from distributors/2026/Schedule.XLSX")


def test_a_schedule_is_read_wherever_it_lies_and_however_it_writes_times_and_ids(tmp_path):
    schedule(tmp_path)
    rates, bands = read_standing(tmp_path, ["duos_rates", "duos_bands"]).values()
    assert rates["duos_tariff"].to_list() == ["001", "008", "009", "010", "A01", "A02", "077", "0G1"]
    assert rates.row(0) == ("YELG", "_M", "001", "0.3", "2", "0.5", None, date(2026, 4, 1), date(2027, 3, 31))
    assert rates.row(-1)[3:7] == ("-1.5", "-1", "0", "0")
    assert bands["days", "red", "amber", "green"].rows() == [
        ("weekday", "16:00-19:30", "08:00-16:00 19:30-22:00", "00:00-08:00 22:00-24:00"),
        ("weekend", None, None, "00:00-24:00"),
    ]


@pytest.mark.parametrize(
    ("changes", "cell", "cause"),
    [
        ({"B5": "16:00 - 20:00"}, "D6", "on a weekday, the amber band overlaps the red band at 19:30-20:00"),
        ({"E7": "00:00 - 23:00"}, "A7", "on a weekend, no band covers 23:00-24:00"),
        ({"B5": "teatime"}, "B5", "is not a list of times"),
        ({"A5": "Monday to Friday, November to February"}, "A5", "is neither Monday to Friday"),
        ({"A5": "Monday to Friday (excluding Bank Holidays)"}, "A5", "is neither Monday to Friday"),
        ({"E10": "see note"}, "E10", "is not a rate in pence"),
        ({"B10": 100101}, "B10", "has 100101, which is neither an id nor a range"),
        ({"B11": 9}, "B11", "id 009 is also in row 10, with other rates"),
        ({"G9": "Fixed charge £/year"}, "G9", "is not in p/mpan/day"),
        ({"A2": "An Independent Network, London Power Networks area - Effective from 1 April 2026"}, "A2", "14 host"),
        ({"A2": "SP Manweb - Effective from Easter"}, "A2", "has no date"),
    ],
)
def test_a_schedule_that_cannot_be_read_is_refused_with_the_cell_and_the_cause(
    market, mhhs, tmp_path, changes, cell, cause
):
    market.meter("1")
    schedule(market.written(), **changes)
    done = mhhs("charges", market.folder, "--from", "2025-01-15", "--to", "2025-01-15", "--out", tmp_path / "out")
    assert (done.status, f"cell {cell}: " in done.err, cause in done.err) == (2, True, True), done.err


def test_such_a_schedule_does_not_stop_a_settlement(market, tmp_path):
    market.meter("1")
    schedule(market.written(), B5="teatime")
    settled = package.settle(market.folder, store=tmp_path / "store")
    assert settled.completed
    assert any("cell B5" in note and "was not used" in note for note in settled.notes)


@pytest.mark.parametrize(
    ("file", "group", "tariff", "bands", "pence"),
    [
        ("2026-dno22", "_L", "10", (4, 24, 20), ("22.754", "1.814", "0.198", "12.57")),
        ("2026-dno20", "_H", "125", (6, 24, 18), ("14.017", "1.866", "0.095", "5.28")),
        ("2026-dno14", "_E", "D01", (6, 21, 21), ("11.064", "1.418", "0.194", "13.84")),
        ("2025-dno16", "_G", "11", (6, 17, 25), ("18.089", "3.224", "0.14", "10.21")),
        ("2025-dno13", "_D", "104", (6, 23, 19), ("13.575", "3.608", "0.402")),
        ("2025-dno12", "_C", "932", (12, 20, 16), ("-4.066", "-0.22", "-0.058", "0")),
    ],
)
@pytest.mark.slow
def test_the_real_schedules_price_a_weekday_of_their_year_only(shared, market, file, group, tariff, bands, pence):
    day, mpan = date(int(file[:4]), 6, 10), market.meter(gsp_group=group, duos_tariff=tariff)
    for each in (day, after := date(day.year + 1, 4, 1)):
        market.send(mpan, "1", each)
        market.run(day=each)
    shutil.copy(shared / f"data/duos/{file}.xlsx", market.written())
    found = package.open(market.folder).charges(day, after)
    assert found.duos_charges["quantity", "rate_pence"].rows() == list(
        zip((*bands, 1), map(Decimal, pence), strict=False)
    )
    assert found.unpriced.filter(charge="duos")["settlement_day"].to_list() == [after]


def test_elexons_multipliers_are_read_by_zone_and_a_repeated_period_is_the_later_one(shared, tmp_path):
    text = (shared / "data/transmission/tlm-2013-10.csv").read_text()
    (tmp_path / "download.csv").write_text(text + "28/10/2013,DF,48,14,1.5,0.5\n28/10/2013,DF,48,0,9,9\n")
    rows = read_standing(tmp_path, ["transmission_losses"], notes=(notes := []))["transmission_losses"]
    assert rows.row(0) == ("_A", date(2013, 10, 26), 1, "1.0160057", "0.9852319", "DF")
    assert rows.row(-1) == ("_P", date(2013, 10, 28), 48, "1.5", "0.5", "DF")
    assert ["zones other than" in notes[0], "The later row wins" in notes[1]] == [True, True]


def test_elexons_own_report_shows_an_importing_unit_with_the_delivering_multiplier(shared):
    with (shared / "data/transmission/s0142-2023-03-30.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["BM Unit Id"] == "2__PGESL000"]
    keys = [{"gsp_group": "_P", "period": int(row["Settlement Period"])} for row in rows]
    delivering = [
        Decimal(row["Transmission Loss Multiplier"]) - Decimal(row["Transmission Loss Factor"]) < 1 for row in rows
    ]
    volumes = [int(Decimal(row["Total Trading Unit Metered Volume"]) * 10**6) for row in rows]
    tables = {
        "trading_units": pl.DataFrame(keys).with_columns(wh=pl.Series(volumes)),
        "transmission_losses": pl.DataFrame(keys).with_columns(offtaking=pl.lit("2"), delivering=pl.lit("1")),
    }
    chosen, _ = imbalance.loss_multipliers(
        pl.DataFrame({"gsp_group": ["_P"]}), Standing(SettlementDay(date(2023, 3, 30), 30), tables)
    )
    assert (chosen[0] == 10**9).tolist() == delivering
    assert {*delivering} == {True, False}


def test_elexons_correction_factors_are_paired_and_the_legacy_ones_left_out(tmp_path):
    heading, row = (
        "settlement_date,settlement_run_type,settlement_period,gsp_group_id,gcf_type,gcf\n",
        "2026-06-10,SF,1,_C",
    )
    text = f"{heading}{row},mhhs_export_gcf,0.98\n{row},legacy_gcf,1.3\n{row},mhhs_import_gcf,-0.02\n"
    (tmp_path / "gcf.csv").write_text(text)
    rows = read_standing(tmp_path, ["correction_factors"], notes=(notes := []))["correction_factors"]
    assert (rows.rows(), "legacy_gcf were ignored" in notes[0]) == ([("_C", WEEKDAY, 1, "-0.02", "0.98", "SF")], True)
    (tmp_path / "gcf.csv").write_text(text + "2026-06-10,SF,2,_C,mhhs_import_gcf,1\n")
    with pytest.raises(package.InputError, match="line 5: the period needs both"):
        read_standing(tmp_path, ["correction_factors"])
