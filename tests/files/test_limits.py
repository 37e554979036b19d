import gzip
import io
import json
import os
import struct
import subprocess
import sys
import zipfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

import openpyxl
import polars as pl
import pytest

from mhhs.formats.validation import MOST_PERIODS_IN_MESSAGE
from tests.files.folders import MPAN, READINGS, write

pytestmark = pytest.mark.slow

MEGABYTE = 1 << 20


def bomb(start, repeated, megabytes=4000):
    """A gzip file of several members, which unzips to the start and then the same bytes over and over."""
    return gzip.compress(start.encode()) + gzip.compress(repeated * (MEGABYTE // len(repeated))) * megabytes


def zipped(name, content, claimed_bytes=None):
    stored = io.BytesIO()
    with zipfile.ZipFile(stored, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    file = bytearray(stored.getvalue())
    if claimed_bytes:
        struct.pack_into("<I", file, file.rindex(b"PK\x01\x02") + 24, claimed_bytes)
    return bytes(file)


def far_cell():
    workbook, stored = openpyxl.Workbook(), io.BytesIO()
    workbook.active.append(READINGS[0].split(","))
    workbook.active["XFD1048576"] = 1
    workbook.save(stored)
    return stored.getvalue()


def long_message():
    first, stored = datetime(2000, 1, 1, tzinfo=UTC), io.BytesIO()
    ends = pl.datetime_range(first, first + timedelta(minutes=5) * MOST_PERIODS_IN_MESSAGE, "5m", eager=True)
    pl.DataFrame({"mpan": MPAN, "period_end": ends, "kwh": 0.0, "minutes": 5}).write_parquet(stored)
    return stored.getvalue()


def past_the_limits():
    header, row = (f"{line}\n" for line in READINGS)
    d0265 = "ZHD||D0265001\nDIS|LOND\nLLF|1\nSDT|20200101\n"
    shape = '[{"loadShapePeriodValue": '
    return [
        ("readings.csv.gz", bomb(header, b"x"), "a line of more than"),
        ("readings.csv.gz", bomb(header, b"\n"), "unzips to more than"),
        ("readings.csv.gz", bomb(header, row.encode()), "unzips to more than"),
        ("readings.csv", header + "x\n" * 10 * MEGABYTE, "line 2: the row has 1 cell"),
        ("readings.csv", header + '"\n"x\n' * MEGABYTE, "line 2: "),
        ("readings.csv", header + f"{MPAN},{'9' * 900_000},1\n", "line 2, period_end"),
        ("readings.csv", header + f"{MPAN},2025-01-15T00:30Z,{'9' * 900_000}\n", "line 2, kwh"),
        ("readings.csv", (header + row * 9 + "€" * (MEGABYTE - 1) + "\n").encode("cp1252"), "line 11: "),
        ("readings.csv", header[:-1] + ",x" * 100_000 + "\n", "more than 2,000 columns"),
        ("readings.csv", header + (row[:-1] + "," * 20_000 + "x\n") * 20, "line 2: the row has 20003 cells"),
        ("readings.parquet", long_message(), "periods in one message"),
        ("readings.xlsx", zipped("xl/workbook.xml", "x", claimed_bytes=3 << 30), "unzips to more than"),
        ("readings.xlsx", far_cell(), "row 1048576: the row has a value to the right"),
        ("llf.ptf.gz", bomb(d0265, b"SPL|1|1\n"), "unzips to more than"),
        ("llf.zip", zipped("llf.ptf", d0265 + "SPL|1|" + "1" * 9 * MEGABYTE), "a line of more than"),
        ("shapes.json.gz", bomb(shape, b" "), "unzips to more than"),
        ("shapes.json", shape + "[" * MEGABYTE, "is not whole JSON"),
    ]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on a process's data")
def test_files_past_the_limits_are_refused_within_a_cap_on_memory_and_time(tmp_path):
    cases = past_the_limits()
    calendar = ["settlement_day,run,run_at", "2025-01-15,SF,2025-02-01"]
    folders = [write(tmp_path / str(at), {name: file}, calendar=calendar) for at, (name, file, _) in enumerate(cases)]
    one_thread = {"POLARS_MAX_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "ARROW_DEFAULT_MEMORY_POOL": "system"}
    command = [sys.executable, "-m", "tests.files.past_the_limits", *folders]
    child = subprocess.run(command, cwd=Path(__file__).parents[2], env=os.environ | one_thread, capture_output=True)
    assert child.returncode == 0, child.stderr.decode()
    for (_, _, words), refusal in zip(cases, json.loads(child.stdout), strict=True):
        assert words in refusal
        assert len(refusal) < 5_000
