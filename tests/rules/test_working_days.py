from datetime import UTC, date, datetime, time

import pytest

from mhhs.rules.working_days import day_type, working_days_after
from mhhs.runs.timetable import PRESETS, entries


@pytest.mark.parametrize(
    ("day", "count", "expected"),
    [
        pytest.param(date(2019, 8, 9), 1, date(2019, 8, 12), id="a weekend"),
        pytest.param(date(2019, 8, 10), 1, date(2019, 8, 12), id="from a Saturday"),
        pytest.param(date(2025, 4, 17), 1, date(2025, 4, 22), id="Good Friday and Easter Monday"),
        pytest.param(date(2025, 8, 22), 1, date(2025, 8, 26), id="the late August holiday"),
        pytest.param(date(2021, 12, 24), 4, date(2022, 1, 4), id="substitute days over the new year"),
        pytest.param(date(2022, 9, 16), 1, date(2022, 9, 20), id="a holiday held once"),
    ],
)
def test_working_days_skip(day, count, expected):
    assert working_days_after(day, count) == expected


@pytest.mark.parametrize(
    ("day", "expected"),
    [
        (date(2025, 8, 4), "working day"),  # A holiday in Scotland alone.
        (date(2025, 8, 23), "Saturday"),
        (date(2025, 8, 24), "Sunday"),
        (date(2025, 8, 25), "bank holiday"),
    ],
)
def test_day_types_follow_england_and_wales(day, expected):
    assert day_type(day) == expected


def test_runs_keep_their_clock_time_across_a_clock_change():
    day = date(2025, 10, 17)
    assert list(entries(day, day, PRESETS["2027"], time(9)))[:2] == [
        (day, "II", datetime(2025, 10, 23, 8, tzinfo=UTC)),
        (day, "SF", datetime(2025, 10, 28, 9, tzinfo=UTC)),
    ]
