"""Made-up files in the layouts of real feeds."""

from pathlib import Path

import pytest

from mhhs.errors import InputError
from mhhs.formats.meter_exports import ImportOptions, convert
from tests.meter_exports.exports import half_hours, values

SAMPLES = Path(__file__).parent / "samples"
KWH, STARTS = {"unit": "kwh"}, {"unit": "kwh", "stamps": "start"}


@pytest.mark.parametrize(
    ("name", "options", "kwh", "flag", "warning"),
    [
        ("running-total.csv", {"registers": True}, [2] * 48, "A", ""),
        ("estimated-day.csv", {}, [1] * 48, "E", ""),
        ("flag-beside-each-value.csv", STARTS, [1] * 48, "E", ""),
        ("reactive-rows.csv", KWH, [1] * 48, "A", "reactive energy (from line 3) was left out"),
        ("kvarh.csv", KWH, [], "A", "reactive energy"),
        ("last-period-2359.csv", {"stamps": "end"}, [*[1] * 47, 5], "A", "23:59"),
        ("drift.csv", {}, [1] * 3, "A", ""),
        ("headings-am-pm.csv", STARTS, [1] * 48, "A", ""),
        ("headings-bare.csv", KWH, [1] * 48, "A", ""),
        ("headings-twice.csv", KWH, [1] * 48, "A", ""),
        ("2400-heading.xlsx", KWH, [1] * 48, "A", ""),
        ("2400-row.xlsx", {}, [1] * 48, "A", ""),
        ("times-bare.csv", STARTS, [1] * 3, "A", ""),
        ("inclusive-ends.csv", {}, [1] * 2, "A", ""),
        ("footer.csv", {}, [1] * 48, "A", "Time zone: London"),
    ],
)
def test_a_day_is_read_with_its_flag_and_only_the_warning_that_it_needs(name, options, kwh, flag, warning):
    result = convert(SAMPLES / name, ImportOptions(**options))
    assert values(result) == half_hours("2025-01-15 00:30", kwh)
    assert set(result.readings["quality"]) <= {flag}
    assert warning in result.warnings[0] if warning else not result.warnings


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("running-total.csv", "register's running total. Give --registers"),
        ("d0036.txt", "is a D0036 data flow.*Export it as CSV"),
        ("no-header.csv", "has no header.*Add a header row"),
        ("api.json", "is JSON.*Save its readings as CSV"),
    ],
)
def test_what_is_not_a_table_of_consumption_is_refused_by_name(name, cause):
    with pytest.raises(InputError, match=cause):
        convert(SAMPLES / name, ImportOptions(unit="kwh"))


@pytest.mark.parametrize(("flags", "count"), [({}, 48), ({"-": "none"}, 48), ({"-": "A"}, 96)])
def test_a_dash_beside_zeros_is_a_day_with_no_readings(flags, count):
    result = convert(SAMPLES / "day-with-no-readings.csv", ImportOptions(flags=flags))
    assert values(result) == half_hours("2025-01-14 00:30", ([1] * 48 + [0] * 48)[:count])


def test_hours_among_half_hours_keep_their_length():
    result = convert(SAMPLES / "hourly-stretch.csv", ImportOptions())
    assert set(result.readings["kwh", "minutes"].rows()) == {(1, 30), (2, 60)}
    assert values(result)[-1] == ("2025-01-16 00:00", 2)
    assert "ECS1004" in result.warnings[0]


@pytest.mark.parametrize(("hour", "before"), [(None, 48), ("first", 4), ("second", 2)])
def test_spare_columns_fill_the_long_day(hour, before):
    result = convert(SAMPLES / "autumn-columns.csv", ImportOptions(unit="kwh", clock="local", repeated_hour=hour))
    assert values(result) == half_hours("2025-10-25 23:30", [*[1] * before, 5, 5, *[1] * (48 - before)])
