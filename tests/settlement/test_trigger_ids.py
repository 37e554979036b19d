"""An id says whether an entry has already fired, so it must be spelt as every earlier release stored it."""

from datetime import UTC, date, datetime

import polars as pl
import pytest

from mhhs.formats.catalogue import frame_schema
from mhhs.runs import Trigger


@pytest.mark.parametrize(
    ("run_at", "given", "expected"),
    [
        (datetime(2025, 7, 1, 9, 5, tzinfo=UTC), None, "2025-01-15/SF/2025-07-01T09:05:00.000000Z"),
        (datetime(2025, 7, 1, 9, 5, 7, 120, tzinfo=UTC), "", "2025-01-15/SF/2025-07-01T09:05:07.000120Z"),
        (None, None, "2025-01-15/SF/now"),
        (None, "ours", "ours"),
    ],
)
def test_an_entry_with_no_id_is_known_by_its_day_run_and_time(run_at, given, expected):
    entry = {"settlement_day": date(2025, 1, 15), "run": "SF", "run_at": run_at, "id": given}
    assert [trigger.id for trigger in Trigger.of(pl.DataFrame([entry], frame_schema("calendar")))] == [expected]
