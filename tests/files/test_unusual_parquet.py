"""Parquet as other tools write it gives what plain Parquet gives, and is called damaged only if it is."""

from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import duckdb
import polars as pl
import pyarrow as pa
import pytest
from pyarrow import parquet

from mhhs.errors import InputError
from mhhs.formats.tables import TableOptions, open_table
from mhhs.formats.tables.unusual_parquet import is_unusual
from tests.files.folders import MPAN, read, table, write

FIRST_END = datetime(2025, 7, 15, 0, 30, tzinfo=UTC)
ENDS = [FIRST_END + timedelta(minutes=30 * period) for period in range(40)]
WH = [*range(1_000, 1_040)]
WIDE, SPARK = pa.decimal256(76, 38), {"use_deprecated_int96_timestamps": True}
LISTS = pa.array([[1]] * len(WH))


def save(folder, saving=None, **columns):
    kwh = pa.array([Decimal(wh) / 1000 for wh in WH], pa.decimal128(18, 3))
    usual = {"mpan": [MPAN] * len(WH), "period_end": pa.array(ENDS), "kwh": kwh}
    file = write(folder, {"readings.parquet": None}) / "readings.parquet"
    parquet.write_table(pa.table(usual | columns), file, **saving or {})
    return file


def spans(folder, **options):
    (found,) = table(read(folder, ["2025-07-15"], **options), "readings")["spans"].to_list()
    return [(span["first_end"], span["wh"]) for span in found]


@pytest.mark.parametrize("saving", [{}, SPARK])
@pytest.mark.parametrize("others", [{}, {"tags": LISTS}])
@pytest.mark.parametrize("zone", ["UTC", "+05:30", "Z", "tzlocal()", "GMT Standard Time"])
def test_an_instant_is_the_same_whatever_its_zone_is_called(tmp_path, capfd, zone, others, saving):
    save(tmp_path, saving, period_end=pa.array(ENDS).cast(pa.timestamp("us", zone)), **others)
    assert spans(tmp_path, clock="local") == [(FIRST_END, WH)]
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(
    ("kind", "kwh", "wh"),
    [
        (WIDE, "0", 0),
        (WIDE, "1.0005", 1_001),
        (WIDE, "1.0004" + "9" * 34, 1_000),
        (WIDE, "-1.0004" + "9" * 34, -1_000),
        (pa.decimal256(40, 3), "1.500", 1_500),
    ],
)
def test_wide_decimals_give_the_nearest_watt_hour(tmp_path, kind, kwh, wh):
    save(tmp_path, kwh=pa.array([Decimal(kwh)] * len(WH), kind))
    assert spans(tmp_path, decimal="comma") == [(FIRST_END, [wh] * len(WH))]


def test_a_number_that_no_type_holds_is_refused_by_its_column(tmp_path):
    save(tmp_path, kwh=pa.array([Decimal(10**30)] * len(WH), WIDE))
    with pytest.raises(InputError, match=r'readings\.parquet: has a number that is too large to read, in "kwh"'):
        read(tmp_path)


@pytest.mark.parametrize("other", ["interval 30 minute", "'1'::variant", "map {'a': 1}"])
def test_a_column_that_is_not_used_may_be_of_any_type(tmp_path, capfd, other):
    plain, file = save(tmp_path / "plain"), save(tmp_path / "other")
    duckdb.read_parquet(str(plain)).select(f"*, {other} AS other").write_parquet(str(file))
    assert spans(tmp_path / "other") == [(FIRST_END, WH)]
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("column", ["mpan", "period_end", "kwh", "sender"])
def test_a_list_is_no_value(tmp_path, column):
    save(tmp_path, **{column: LISTS})
    with pytest.raises(InputError, match=f'row 1, {column}: "#NESTED!"'):
        read(tmp_path)


def test_a_heading_that_comes_twice_is_named(tmp_path):
    rows = parquet.read_table(file := save(tmp_path))
    parquet.write_table(rows.append_column("kwh", rows["kwh"]), file)
    with pytest.raises(InputError, match=r"readings\.parquet: .*kwh"):
        read(tmp_path)


@pytest.mark.parametrize("others", [{}, {"tags": [[1]]}])
def test_sparks_times_reach_the_year_9999(tmp_path, others):
    units = {"mpan": [MPAN], "to_day": pa.array([date(9999, 12, 31)]).cast(pa.timestamp("us")), **others}
    parquet.write_table(pa.table(units), write(tmp_path) / "storage_register.parquet", store_schema=False, **SPARK)
    assert read(tmp_path).standing("storage_register")["to_day"].to_list() == [date(9999, 12, 31)]


def test_what_cannot_be_read_is_not_called_damaged(tmp_path):
    file = save(tmp_path, {"use_dictionary": False, "column_encoding": {"kwh": "DELTA_BYTE_ARRAY"}})
    with pytest.raises(InputError, match=r"has a type or an encoding that cannot be read .*DeltaByteArray"):
        read(tmp_path)
    pl.select(mpan=pl.lit(int(MPAN), pl.Int128)).write_parquet(file)
    with pytest.raises(InputError, match=r"has a type or an encoding that cannot be read .*64 bits"):
        read(tmp_path)


@pytest.mark.parametrize("others", [{}, {"tags": LISTS}])
def test_no_changed_count_loses_rows(tmp_path, others):
    """Thrift writes the 40 rows as a byte of 80, and 32 as one of 64."""
    whole, refused = (file := save(tmp_path, **others)).read_bytes(), 0
    for place in (place for place, byte in enumerate(whole[4:-4], 4) if byte == 2 * len(WH)):
        file.write_bytes(whole[:place] + bytes([64]) + whole[place + 1 :])
        try:
            assert len(open_table(file, TableOptions(), len).whole().cells) == len(WH)
        except InputError:
            refused += 1
    assert refused


def test_the_usual_types_are_left_to_polars_which_is_quicker(tmp_path):
    others = {"none": None, "day": date(2025, 7, 15), "count": 1, "share": 0.5, "is_so": True}
    file = save(tmp_path, **{name: [value] * len(WH) for name, value in others.items()})
    assert not is_unusual(parquet.read_metadata(file))
    pl.read_parquet(file).cast({"mpan": pl.Categorical, "count": pl.UInt8}).write_parquet(file)
    assert not is_unusual(parquet.read_metadata(file))
