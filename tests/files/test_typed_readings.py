"""Typed Parquet takes a short cut where its rows are sound. It must give what the same rows give as text."""

import random
import threading
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import polars as pl
import pytest

from mhhs.errors import InputError
from mhhs.formats.folder import read_ahead
from mhhs.formats.folder.even_stretches import EvenStretches
from mhhs.formats.tables import parquet
from tests.files.folders import MPAN, OTHER_MPAN, read, table, write

START = datetime(2025, 1, 14, 20, tzinfo=UTC)
SCHEMA = {
    "mpan": pl.String,
    "period_end": pl.Datetime("us", "UTC"),
    "kwh": pl.Decimal(18, 3),
    "sender": pl.String,
    "minutes": pl.Int32,
}


def some_rows(chance, step=30, faults=0.0):
    rows = []
    for number in range(30):
        mpan = "12" if chance.random() < 10 * faults else chance.choice([MPAN, OTHER_MPAN])
        minutes = chance.choice([15, 30]) if chance.random() < 20 * faults else None
        for period in range(chance.choice([5, 20, 48])):
            end = START + timedelta(minutes=step * (period + chance.choices([0, 1, -1], [100, 1, 1])[0]))
            wh = chance.choices([period, 255, 256, 65_536, 2**31, -1], [400, 1, 1, 1, 1, 1])[0]
            end = chance.choice([None, datetime(1970, 1, 2, tzinfo=UTC)]) if chance.random() < faults else end
            rows.append((mpan, end, None if chance.random() < faults else Decimal(wh) / 1000, f"S{number}", minutes))
    return pl.DataFrame(rows, SCHEMA, orient="row")


def outcome(folder, rows, parameters):
    write(folder, {"readings.parquet": None, "parameters.csv": ["name,value,from_day", *parameters]})
    rows.write_parquet(folder / "readings.parquet", row_group_size=100)
    found = read(folder, ["2025-01-15"], skip_bad_rows=True)
    skipped = [(row.place, row.column) for row in found.summary.skipped]
    return table(found, "readings").to_dicts(), skipped, found.summary.blank_kwh, found.summary.rows


@pytest.mark.parametrize("seed", range(24))
def test_typed_rows_come_to_the_same_as_texts(tmp_path, monkeypatch, seed):
    chance, made, of = random.Random(seed), [], EvenStretches.of
    monkeypatch.setattr(parquet, "STRETCHED_ROWS", 100)
    monkeypatch.setattr(EvenStretches, "of", lambda *given: made.append(of(*given)) or made[-1])
    rows = some_rows(chance, step=(30, 30, 15, -30)[seed % 4], faults=(0, 0.002, 0.004)[seed % 3])
    parameters = chance.choice([[], [], ["period_minutes,15,"], ["period_minutes,15,2025-01-15"]])
    as_texts = outcome(tmp_path / "texts", rows.cast({"kwh": pl.String}), parameters)
    assert not made
    typed = chance.choice(
        [
            rows,
            rows.with_columns(pl.col("kwh").cast(pl.String).cast(pl.Float64)),
            rows.with_columns((pl.col("kwh") * 1000).cast(pl.Decimal(18, 0))).rename({"kwh": "wh"}),
            rows.with_columns(pl.col("period_end").dt.cast_time_unit("ns").dt.convert_time_zone("Asia/Tokyo")),
        ]
    )
    assert outcome(tmp_path / "typed", typed, parameters) == as_texts
    assert made and any(made) == (seed % 4 < 3), "only rows that go back in time have no short cut"


@pytest.mark.parametrize("ahead_bytes", [1, 10**9])
def test_each_file_has_its_own_rows_and_faults_however_far_ahead_it_was_read(tmp_path, monkeypatch, ahead_bytes):
    monkeypatch.setattr(parquet, "STRETCHED_ROWS", 100)
    monkeypatch.setattr(read_ahead, "AHEAD_BYTES", ahead_bytes)
    write(tmp_path, {"readings/b.csv": ["mpan,period_end,kwh,sender", f"{MPAN},2025-01-15T00:30Z,1,b"]})
    rows, threads = some_rows(random.Random(0)), threading.active_count()
    for name, some in {"a": rows, "c": rows.clear(), "d": rows[:300], "e": rows[:7]}.items():
        some.with_columns(sender=pl.lit(name)).write_parquet(tmp_path / f"readings/{name}.parquet", row_group_size=100)
    spans = table(read(tmp_path, ["2025-01-15"]), "readings").explode("spans").unnest("spans")
    periods = spans.group_by("sender").agg(pl.col("wh").list.len().sum())
    assert dict(periods.rows()) == {"A": len(rows), "B": 1, "D": 300, "E": 7}

    whole = (tmp_path / "readings/a.parquet").read_bytes()
    (tmp_path / "readings/a.parquet").write_bytes(whole[:2000] + b"\xff" * 2000 + whole[4000:])
    rows.drop("kwh").write_parquet(tmp_path / "readings/c.parquet")
    rows[:7].with_columns(mpan=pl.lit("12")).write_parquet(tmp_path / "readings/e.parquet")
    with pytest.raises(InputError) as refusal:
        read(tmp_path, ["2025-01-15"])
    assert [line.split(":")[0] for line in str(refusal.value).splitlines()[:3]] == [
        "readings/a.parquet",
        "readings/c.parquet",
        "readings/e.parquet, row 1, mpan",
    ]
    assert threading.active_count() == threads
