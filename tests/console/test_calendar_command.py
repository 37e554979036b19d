import pytest
from typer.testing import CliRunner

from mhhs.cli.app import app
from mhhs.errors import InputError


def calendar(*arguments):
    return CliRunner().invoke(app, ["calendar", *arguments], catch_exceptions=False).stdout.splitlines()


def test_runs_fall_on_working_days_at_a_local_time():
    assert calendar("2025-04-17", "--timetable", "ii=1, SF=4", "--at", "12:00") == [
        "settlement_day,run,run_at",
        "2025-04-17,II,2025-04-22T11:00:00Z",  # after Good Friday and Easter Monday
        "2025-04-17,SF,2025-04-25T11:00:00Z",
    ]


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (("2025-01-02", "2025-01-01"), "is before the first"),
        (("9999-12-31",), "must be in the years"),
        (("2025-01-01", "--timetable", "XX=4"), "neither a preset"),
        (("2025-01-01", "--timetable", "SF=4,SF=5"), "given twice"),
        (("2025-01-01", "--timetable", "SF=0"), "must be 1 to"),
    ],
)
def test_an_impossible_calendar_is_refused(arguments, complaint):
    with pytest.raises(InputError, match=complaint):
        calendar(*arguments)
