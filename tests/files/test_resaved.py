"""A table gives the same rows however it was saved, and what is ambiguous is refused or told."""

import csv
import gzip
import io
import re
from datetime import UTC, date, datetime
from decimal import Decimal

import openpyxl
import polars as pl
import pytest

from mhhs.errors import InputError
from tests.files.folders import CASES, MPAN, messages, read, readings, table, write

pytestmark = pytest.mark.slow

ISO_DATE = r"(\d{4})-(\d\d)-(\d\d)"
DECIMALS = ("factor", "import_factor", "export_factor", "scaling_weight", "value", "mw", "gbp_per_mwh")


def sample(path):
    text = gzip.decompress(path.read_bytes()).decode() if path.suffix == ".gz" else path.read_text()
    rows = list(csv.reader(text.splitlines()))
    return rows[:6] + rows[6 :: len(rows) // 8 + 1]


TABLES = {path.name.split(".")[0]: sample(path) for path in (CASES / "autumn" / "input").iterdir()} | {
    "participants": [["dip_id", "mpid"], ["1400000001", "DATA"]],
    "tariff_loss_factors": [["distributor", "duos_tariff", "llf_id"], ["LOND", "1", "N01"]],
}


def as_text(rows, cell=str, heading=str, **dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows([map(heading, rows[0]), *(map(cell, row) for row in rows[1:])])
    return text.getvalue()


def european(rows):
    def cell(text):
        return re.sub(r"^(-?\d+)\.(\d+)$", r"\1,\2", re.sub(ISO_DATE + "T?", r"\3.\2.\1 ", text).strip())

    return "sep=;\r\n" + as_text(rows, cell, str.upper, delimiter=";")


def british(rows):
    def cell(text):
        return re.sub(ISO_DATE + "T?", lambda day: f"{date(*map(int, day.groups())):%d-%b-%y} ", text).rstrip("Z ")

    titled = as_text(rows, cell, lambda name: name.replace("_", " ").title(), quoting=csv.QUOTE_ALL)
    return f"Café £ report\r\n\r\n{titled}".encode("cp1252")


def typed_by_hand(rows):
    spaced = [rows[0], [""] * len(rows[0]), *rows[1:], []]
    return as_text(spaced, lambda text: f" {text if text.startswith(('DCE', 'DA1', 'N01')) else text.lower()}\u00a0 ")


def typed(text, *, aware):
    """As a spreadsheet or a data frame holds it."""
    if re.fullmatch(ISO_DATE, text):
        return date.fromisoformat(text)
    if re.match(ISO_DATE + "T", text):
        moment = datetime.fromisoformat(text).astimezone(UTC)
        return moment if aware else moment.replace(tzinfo=None)
    if re.fullmatch(r"-?(0|[1-9]\d*)(\.\d+)?", text):
        return float(text) if "." in text else int(text)
    return text or None


def workbook(rows):
    workbook, stored = openpyxl.Workbook(), io.BytesIO()
    workbook.active.append(["Notes"])
    sheet = workbook.create_sheet("Data")
    for row in [["A title"], [], *rows]:
        sheet.append([typed(cell, aware=False) for cell in row])
    workbook.save(stored)
    return stored.getvalue()


def parquet(rows):
    columns, stored = {}, io.BytesIO()
    for name, *cells in zip(*rows, strict=True):
        values = [typed(cell, aware=True) for cell in cells]
        is_one_type = len({type(value) for value in values if value is not None}) == 1
        columns[name] = values if is_one_type else cells
    pl.DataFrame(columns).write_parquet(stored)
    return stored.getvalue()


VARIANTS = {
    "a byte-order mark, columns reversed": (
        "csv",
        lambda rows: as_text([row[::-1] for row in rows]).encode("utf-8-sig"),
    ),
    "Unicode text": ("csv", lambda rows: as_text(rows, delimiter="\t").encode("utf-16")),
    "European": ("csv", european),
    "British": ("CSV", british),
    "typed by hand": ("csv", typed_by_hand),
    "old Mac, gzipped": ("csv.gz", lambda rows: gzip.compress(as_text(rows, lineterminator=",\r").encode())),
    "workbook": ("xlsx", workbook),
    "Parquet": ("parquet", parquet),
}


def history(folder, ending, save):
    steps = read(write(folder, {f"{name}.{ending}": save(rows) for name, rows in TABLES.items()})).steps()
    numbers = pl.selectors.by_name(DECIMALS, require_all=False).cast(pl.Decimal(20, 9))
    return [(step.name, step.frame.with_columns(numbers).rows()) for step in steps]


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    steps = history(tmp_path_factory.mktemp("clean"), "csv", as_text)
    assert {name for name, _ in steps} == TABLES.keys()
    return steps


@pytest.mark.parametrize("variant", VARIANTS)
def test_every_table_is_the_same_when_saved_another_way(tmp_path, clean, variant):
    assert history(tmp_path, *VARIANTS[variant]) == clean


@pytest.mark.parametrize(
    ("heading", "cell"), [("Consumption (kWh)", "1.5"), ("Wh", "1500"), ("MWh", "0.0015"), ("k_wh", "15E-1")]
)
def test_the_heading_gives_the_unit(tmp_path, heading, cell):
    write(tmp_path, readings=[f"MPAN Core,Period Ending (UTC),{heading}", f"12 0000 0010 000,15 Jan 2025 00:30,{cell}"])
    assert messages(read(tmp_path)) == [[("15 00:30", 1500)]]


def days_read(folder, *written, **options):
    lines = ["settlement_day,period,gbp_per_mwh", *(f"{day},1,1" for day in written)]
    found = read(write(folder, system_prices=lines), ["2025-01-15"], **options)
    return [f"{day:%d %b}" for day in table(found, "system_prices")["settlement_day"]], found.summary.warnings


def test_slashed_dates_are_day_first_unless_the_file_proves_otherwise(tmp_path):
    assert days_read(tmp_path, "01/02/2025", "13/02/2025") == (["01 Feb", "13 Feb"], [])
    assert days_read(tmp_path, "01/02/2025", dates="month-first") == (["02 Jan"], [])
    days, [warning] = days_read(tmp_path, "01/02/2025")
    assert (days, "were read day first" in warning) == (["01 Feb"], True)
    days, [warning] = days_read(tmp_path, "01/02/2025", "02/13/2025")
    assert (days, "were read month first" in warning) == (["02 Jan", "13 Feb"], True)
    with pytest.raises(InputError, match=r"line 3, settlement_day: .* read day first"):
        days_read(tmp_path, "13/02/2025", "02/13/2025")


def wh_read(folder, *written, **options):
    lines = [line.replace(",", ";", 2) for line in readings("2025-01-15 00:30", written)]
    found = read(write(folder, readings=lines), ["2025-01-15"], **options)
    return [wh for _, wh in messages(found)[0]], found.summary.warnings


def test_a_thousands_separator_is_never_silently_a_decimal_mark(tmp_path):
    assert wh_read(tmp_path, "1,234", "0,5") == ([1234, 500], [])
    assert wh_read(tmp_path, "1.234,5", "1 234,5") == ([1_234_500, 1_234_500], [])
    assert wh_read(tmp_path, "1,234", decimal="point") == ([1_234_000], [])
    assert wh_read(tmp_path, "1.234", decimal="comma") == ([1_234_000], [])
    wh, [warning] = wh_read(tmp_path, "1.234", "987")
    assert (wh, "give --decimal comma" in warning) == ([1234, 987_000], True)
    for written in (["1,234"], ["1.234", "0,5"], ["0.5", "0,5"]):
        with pytest.raises(InputError, match="--decimal"):
            wh_read(tmp_path, *written)


def test_local_times_are_read_on_request_unless_the_clocks_make_them_ambiguous(tmp_path):
    write(tmp_path, readings=["mpan,period_end,kwh", f"{MPAN},2025-07-01 01:30,1", f"{MPAN},2025-07-01 01:00Z,2"])
    assert messages(read(tmp_path, clock="local")) == [[("01 00:30", 1000), ("01 01:00", 2000)]]
    write(tmp_path, readings=["mpan,period_end,kwh", f"{MPAN},2025-10-26 01:30,1"])
    with pytest.raises(InputError, match="came twice"):
        read(tmp_path, clock="local")


@pytest.mark.parametrize("sender", ["1.4E+09", "1 400 000 001", '"1,400,000,001"', "#REF!"])
def test_an_id_that_a_spreadsheet_has_spoilt_is_refused(tmp_path, sender):
    write(tmp_path, readings=["mpan,period_end,kwh,sender", f"{MPAN},2025-01-15T00:30Z,1,{sender}"])
    with pytest.raises(InputError, match=r"line 2, sender: .* spreadsheet"):
        read(tmp_path)


@pytest.mark.parametrize(
    "kwh",
    [
        pl.Series([1.9220001, None, 0.0005]),
        pl.Series([1.922, float("nan"), 0.001], dtype=pl.Float32),
        pl.Series([Decimal("1.922"), None, Decimal("0.001")]),
        pl.Series([Decimal("1.92249"), None, Decimal("0.0005")]),
        pl.Series(["1.922", "Null", "0.001"], dtype=pl.Categorical),
    ],
)
def test_parquet_numbers_of_any_type_give_the_same_watt_hours(tmp_path, kwh):
    ends = pl.datetime_range(
        datetime(2025, 7, 1, 1, tzinfo=UTC), datetime(2025, 7, 1, 2, tzinfo=UTC), "30m", eager=True
    )
    ends = ends.dt.convert_time_zone("Europe/London").dt.cast_time_unit("ns")
    write(tmp_path, {"readings.parquet": None})
    pl.DataFrame({"mpan": int(MPAN), "period_end": ends, "kwh": kwh}).write_parquet(tmp_path / "readings.parquet")
    assert messages(read(tmp_path)) == [[("01 01:00", 1922), ("01 02:00", 1)]]


def test_a_workbook_with_the_table_on_two_sheets_needs_the_sheet_named(tmp_path):
    workbook = openpyxl.Workbook()
    for kwh, sheet in enumerate([workbook.active, workbook.create_sheet("Revised")], start=1):
        sheet.append(["mpan", "period_end", "kwh"])
        sheet.append([int(MPAN), "2025-01-15 00:30", kwh])
    workbook.save(write(tmp_path, {"readings.xlsx": None}) / "readings.xlsx")
    with pytest.raises(InputError, match="Give --sheet"):
        read(tmp_path)
    assert messages(read(tmp_path, sheet="Revised")) == [[("15 00:30", 2000)]]
