"""The real files, against a plain reading of their cells."""

import csv
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from decimal import ROUND_HALF_UP, Decimal

import polars as pl
import pytest

from mhhs.errors import InputError
from mhhs.formats.meter_exports import ImportOptions, convert
from tests.meter_exports.exports import MPAN, stamped

HALF_HOUR = timedelta(minutes=30)


@pytest.fixture
def exports(shared):
    return shared / "data" / "meter-exports"


def utc(text, spelling):
    return datetime.strptime(text, spelling).replace(tzinfo=UTC)


def converted(path, **options):
    return sorted(convert(path, ImportOptions(**options)).readings["mpan", "period_end", "kwh", "quality"].rows())


@pytest.mark.parametrize(
    ("name", "mpan_at", "day_at", "spelling", "first_at", "options"),
    [
        ("banes_48col.csv", 55, 1, "%b %d %Y %I:%M%p", 7, {}),
        ("sheffield_48col.csv", 1, 2, "%d/%m/%Y", 3, {}),
        ("sheffield_48col_bad.csv", 0, 1, "%d/%m/%Y", 3, {"clock": "utc"}),
    ],
)
def test_a_row_a_day_converts_cell_for_cell(exports, name, mpan_at, day_at, spelling, first_at, options):
    rows = [row for row in csv.reader((exports / name).read_text().splitlines()[1:]) if row]
    expected = [
        (row[mpan_at], utc(row[day_at], spelling) + HALF_HOUR * period, kwh, "A")
        for row in rows
        for period in range(1, 49)
        for kwh in [Decimal(row[first_at + period - 1]).quantize(Decimal("0.001"), ROUND_HALF_UP)]
    ]
    assert converted(exports / name, **options) == sorted(expected)


@pytest.mark.parametrize(("name", "stamps"), [("highlands_end_stamped.csv", "end"), ("highlands_offset.csv", "start")])
def test_a_row_a_period_converts_once_its_stamps_are_stated(exports, name, stamps):
    with pytest.raises(InputError, match="--stamps"):
        converted(exports / name)
    expected = [
        (mpan, utc(stamp, "%d %b %Y %H:%M:%S") + HALF_HOUR * (stamps == "start"), Decimal(kwh), kind[0])
        for mpan, stamp, kwh, kind in csv.reader((exports / name).read_text().splitlines()[2:])
    ]
    assert converted(exports / name, stamps=stamps, clock="utc") == sorted(expected)


def test_48_columns_on_the_long_day_cannot_be_local_without_a_word_from_the_user(exports):
    with pytest.raises(InputError, match="line 85: the hour from 01:00 came twice"):
        converted(exports / "sheffield_48col_bad.csv", clock="local")


def mhhs_import(folder, *arguments):
    command = [sys.executable, "-m", "mhhs", "import", "export.csv", *arguments]
    (folder / "export.csv").write_text("\n".join(stamped("2025-01-15", "12:00 12:30:00.5")))
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def test_the_command_prints_a_readings_table_and_keeps_fractions_of_a_second(tmp_path):
    done = mhhs_import(tmp_path, "--stamps", "end", "--quantity", "ae")
    assert done.stdout.splitlines() == [
        "mpan,period_end,kwh,quality,quantity,minutes",
        f"{MPAN},2025-01-15T12:00:00Z,1.000,A,AE,30",
        f"{MPAN},2025-01-15T12:30:00.500Z,2.000,A,AE,30",
    ]
    assert "3.000 kWh" in done.stderr


@pytest.mark.slow
def test_the_command_writes_parquet(tmp_path):
    mhhs_import(tmp_path, "--stamps", "end", "--out", "folder/readings.parquet")
    assert pl.read_parquet(tmp_path / "folder" / "readings.parquet")["kwh"].to_list() == [1, 2]


@pytest.mark.parametrize("arguments", [["--out", "readings.csv"], ["--stamps", "end", "--out", "export.csv"]])
@pytest.mark.slow
def test_a_refusal_is_one_line_and_writes_nothing(tmp_path, arguments):
    done = mhhs_import(tmp_path, *arguments)
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert [path.read_text()[:4] for path in tmp_path.iterdir()] == ["MPAN"]


@pytest.mark.slow
def test_the_command_stamps_what_it_writes_and_says_what_it_read(tmp_path):
    done = mhhs_import(tmp_path, "--stamps", "end", "--sent-at", "2025-07-01T10:00+01:00", "--received-at", "2/7/2025")
    assert done.stdout.splitlines()[:2] == [
        "mpan,period_end,kwh,quality,quantity,minutes,sent_at,received_at",
        f"{MPAN},2025-01-15T12:00:00Z,1.000,A,,30,2025-07-01T09:00:00Z,2025-07-02T00:00:00Z",
    ]
    assert "2 readings of 1 MPANs on 1 UTC days, 3.000 kWh" in done.stderr
    assert done.stderr.endswith("Flags: A 100.0% (2).\n")
