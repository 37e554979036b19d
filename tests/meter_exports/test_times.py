from datetime import UTC, datetime, timedelta

import pytest

from mhhs.errors import InputError
from mhhs.rules.days import LONDON
from tests.meter_exports.exports import MPAN, clock_times, day_row, half_hours, imported, numbered, stamped, values

AUTUMN, SPRING = "2023-10-29", "2025-03-30"


@pytest.mark.parametrize(("stamps", "end"), [("end", "2025-01-15 00:00"), ("start", "2025-01-15 00:30")])
def test_midnight_as_an_end_closes_the_day_before_and_as_a_start_opens_its_own(tmp_path, stamps, end):
    assert values(imported(tmp_path, stamped("2025-01-15", "00:00"), stamps=stamps)) == [(end, 1)]


@pytest.mark.parametrize("lines", [stamped("2025-01-15", "00:30"), day_row("2025-01-15", clock_times(0), [1] * 48)])
def test_a_start_is_never_guessed_from_an_end(tmp_path, lines):
    with pytest.raises(InputError, match="Give --stamps start or --stamps end"):
        imported(tmp_path, lines, unit="kwh")


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Period End (UTC)", "2025-07-01 12:30"),
        ("interval_start", "2025-07-01T13:00:00+01:00"),
        ("StartTimeLocal", "1 Jul 2025 1:00 PM"),
        ("Date,Start Time GMT", "01-Jul-2025,12:00"),
        ("Settlement Date,Settlement Period", "2025-07-01,27"),
        ("Date (UTC),Period", "2025-07-01,25"),
        ("From,To", "2025-07-01T12:00:00Z,2025-07-01T12:29:59Z"),
    ],
)
def test_a_header_that_says_what_its_times_are_needs_no_option(tmp_path, header, row):
    assert values(imported(tmp_path, [f"mpan,{header},kwh", f"{MPAN},{row},1"])) == [("2025-07-01 12:30", 1)]


def test_an_option_that_contradicts_the_header_is_refused(tmp_path):
    lines = ["mpan,period_end,kwh", f"{MPAN},2025-01-15 12:00,1"]
    with pytest.raises(InputError, match="are ends by the header, and --stamps says starts"):
        imported(tmp_path, lines, stamps="start")
    assert values(imported(tmp_path, lines, columns={"start": "period_end"})) == [("2025-01-15 12:30", 1)]


def test_the_clock_must_be_stated_where_it_matters(tmp_path):
    lines = stamped("2025-07-01", "12:00")
    with pytest.raises(InputError, match="Give --clock utc or --clock local"):
        imported(tmp_path, lines, stamps="end")
    assert values(imported(tmp_path, lines, stamps="end", clock="utc")) == [("2025-07-01 12:00", 1)]
    assert values(imported(tmp_path, lines, stamps="end", clock="local")) == [("2025-07-01 11:00", 1)]


@pytest.mark.parametrize("headings", [clock_times(30), [*clock_times(30)[:-1], "[00:00]"], numbered(48), numbered(50)])
def test_the_last_column_is_period_48_of_its_own_row_in_winter(tmp_path, headings):
    result = imported(tmp_path, day_row("2025-01-15", headings, range(1, 49)), unit="kwh")
    assert values(result) == half_hours("2025-01-15 00:30", range(1, 49))


def test_a_utc_day_keeps_its_48_readings_when_the_clocks_go_forward(tmp_path):
    result = imported(tmp_path, day_row(SPRING, numbered(48), range(1, 49)), clock="utc")
    assert values(result) == half_hours("2025-03-30 00:30", range(1, 49))


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("written_as", ["start", "true end", "start plus half an hour"])
@pytest.mark.parametrize("first_start", ["2023-10-28 22:00", "2025-03-29 22:00"])
def test_local_stamps_come_through_both_clock_changes(tmp_path, first_start, written_as, newest_first):
    step = timedelta(minutes=30)
    starts = [datetime.fromisoformat(first_start).replace(tzinfo=UTC) + step * index for index in range(54)]
    written = {
        "start": [start.astimezone(LONDON) for start in starts],
        "true end": [(start + step).astimezone(LONDON) for start in starts],
        "start plus half an hour": [start.astimezone(LONDON).replace(tzinfo=None) + step for start in starts],
    }[written_as]
    rows = [f"{MPAN},{time:%d/%m/%Y %H:%M},{index}" for index, time in enumerate(written)]
    lines = ["MPAN,Time,kWh", *rows[:: -1 if newest_first else 1]]
    result = imported(tmp_path, lines, stamps="start" if written_as == "start" else "end", clock="local")
    assert values(result) == half_hours(f"{starts[0] + step:%Y-%m-%d %H:%M}", range(54))


def test_the_repeated_hour_given_once_is_not_guessed(tmp_path):
    lines, options = stamped(AUTUMN, "00:30 01:00 01:30 02:00"), {"stamps": "start", "clock": "local"}
    with pytest.raises(InputError, match=r"line 3: the hour from 01:00 came twice.*--repeated-hour"):
        imported(tmp_path, lines, **options)
    for choice, ends in (("first", "00:00 00:30 01:00 02:30"), ("second", "00:00 01:30 02:00 02:30")):
        result = imported(tmp_path, lines, repeated_hour=choice, **options)
        assert " ".join(end[-5:] for end, _ in values(result)) == ends


def test_energy_in_the_hour_that_never_came_is_refused(tmp_path):
    with pytest.raises(InputError, match="line 2: that local time never came"):
        imported(tmp_path, stamped(SPRING, "01:30"), stamps="start", clock="local")


def test_fifty_local_columns_fill_the_long_day(tmp_path):
    result = imported(tmp_path, day_row(AUTUMN, numbered(50), range(1, 51)), clock="local")
    assert values(result) == half_hours("2023-10-28 23:30", range(1, 51))


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        (numbered(48), range(1, 47)),
        (numbered(50), [*range(1, 47), 0, 0, 0, 0]),
        (numbered(48), [1, 2, "", "", *range(3, 47)]),
        (clock_times(30), [1, 2, 0, 0, *range(3, 47)]),
        (clock_times(30), [1, 0, 0, 2, *range(3, 47)]),
    ],
)
def test_the_short_local_day_has_46_readings_however_its_columns_are_filled(tmp_path, headings, cells):
    result = imported(tmp_path, day_row(SPRING, headings, cells), clock="local", unit="kwh")
    assert values(result) == half_hours("2025-03-30 00:30", range(1, 47))


@pytest.mark.parametrize(
    ("day", "columns", "cause"),
    [(AUTUMN, 48, "came twice"), (SPRING, 48, "never came"), ("2025-01-15", 50, "no period 49")],
)
def test_a_row_that_does_not_fit_its_local_day_is_refused(tmp_path, day, columns, cause):
    with pytest.raises(InputError, match=cause):
        imported(tmp_path, day_row(day, numbered(columns), [1] * columns), clock="local")


def test_a_repeated_row_is_not_doubled_and_an_odd_time_is_not_snapped(tmp_path):
    result = imported(tmp_path, stamped("2025-01-15", "12:00 12:00 12:14:10"), stamps="end")
    assert [f"{end:%X}" for end in result.readings["period_end"]] == ["12:00:00", "12:00:00", "12:14:10"]
    assert "ECS1006" in result.warnings[0]


def test_a_midnight_after_the_rest_of_its_date_closes_it(tmp_path):
    result = imported(tmp_path, stamped("2025-01-15", "23:00 23:30 00:00"), stamps="end")
    assert values(result) == half_hours("2025-01-15 23:00", [1, 2, 3])


def test_quarter_hours_are_told_from_the_spacing_or_the_columns(tmp_path):
    by_row = imported(tmp_path, stamped("2025-01-15", "00:00 00:15 00:30 00:45"), stamps="start")
    by_column = imported(tmp_path, day_row("2025-01-15", numbered(96), [1, 2, 3, 4]))
    assert by_row.readings.equals(by_column.readings)
    assert values(by_row)[0] == ("2025-01-15 00:15", 1)
    assert set(by_row.readings["minutes"]) == {15}


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["MPAN,Date,kWh", f"{MPAN},2025-01-15,9"], "daily totals cannot be settled"),
        (["MPAN,Time,kWh", *(f"{MPAN},2025-01-1{day} 00:00,9" for day in range(5))], "mostly 1440 minutes apart"),
        (["MPAN,Time,kWh", f"{MPAN},1925-01-15 12:00,9"], "outside the years"),
        (day_row("2025-01-15", numbered(47), []), "Is one missing or repeated"),
        (
            [
                "MPAN,Start,End,kWh",
                *(f"{MPAN},2025-01-15 {at}:00,2025-01-15 {to},9" for at, to in [(1, "1:30"), (2, "3:30")]),
            ],
            "line 3: its start and end are not 30 minutes apart",
        ),
    ],
)
def test_times_that_are_not_periods_are_refused(tmp_path, lines, cause):
    with pytest.raises(InputError, match=cause):
        imported(tmp_path, lines, stamps="start")
