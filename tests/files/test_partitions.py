"""A table whose folders are named for a column's values reads as the whole table does."""

from datetime import UTC, datetime
from decimal import Decimal

import duckdb
import polars as pl
import pytest
from pyarrow import parquet

from mhhs.errors import InputError
from mhhs.formats.folder.even_stretches import EvenStretches
from tests.files.folders import HALF_HOUR, MPAN, OTHER_MPAN, READINGS, read, table, write

FIRST_END, SENT_AT = datetime(2025, 1, 15, 0, 30, tzinfo=UTC), datetime(2025, 1, 16, 2, tzinfo=UTC)
ROWS = pl.DataFrame(
    [
        (mpan, FIRST_END + period * HALF_HOUR, Decimal(period) / 8, quality, sender, SENT_AT)
        for mpan, quality, sender in [(MPAN, "A", "A B/C=1%"), (OTHER_MPAN, "EA1", None)]
        for period in range(8)
    ],
    ["mpan", "period_end", "kwh", "quality", "sender", "sent_at"],
    orient="row",
)


def by_duckdb(file_format):
    def save(folder, columns):
        rows = duckdb.from_arrow(ROWS.to_arrow())
        getattr(rows, f"write_{file_format}")(str(folder), partition_by=columns, overwrite=True)

    return save


WRITERS = {
    "DuckDB's Parquet": by_duckdb("parquet"),
    "DuckDB's CSV": by_duckdb("csv"),
    "Arrow": lambda folder, columns: parquet.write_to_dataset(ROWS.to_arrow(), folder, columns),
    "Polars, which keeps the columns": lambda folder, columns: ROWS.write_parquet(folder, partition_by=columns),
}


def periods(folder):
    spans = table(found := read(folder), "readings").explode("spans").unnest("spans").explode("wh")
    ends = pl.col("first_end") + pl.int_range(pl.len()).over("mpan", "first_end") * pl.duration(minutes=30)
    return sorted(spans.with_columns(first_end=ends).rows(), key=str), found.summary.warnings


@pytest.mark.parametrize("columns", [["quality"], ["sender", "sent_at", "mpan"], ["period_end"]], ids=str)
@pytest.mark.parametrize("writer", WRITERS)
def test_it_gives_the_rows_of_the_whole_table(tmp_path, writer, columns):
    ROWS.write_parquet(write(tmp_path / "whole", {"readings.parquet": None}) / "readings.parquet")
    WRITERS[writer](write(tmp_path / "parts", {"readings/-": None}) / "readings", columns)
    assert periods(tmp_path / "parts") == periods(tmp_path / "whole")


@pytest.mark.parametrize("name", ["readings.parquet", "Readings-January.PARQUET", "readings.csv"])
def test_its_folder_may_have_a_files_name(tmp_path, name):
    ROWS.write_parquet(write(tmp_path / "whole", {"readings.parquet": None}) / "readings.parquet")
    WRITERS["Arrow"](write(tmp_path / "parts", {"readings-": None}) / name, ["quality"])
    assert periods(tmp_path / "parts") == periods(tmp_path / "whole")


@pytest.mark.parametrize("name", ["readings.old/a.csv", "readings-old/a.csv", "readings.csv-old.csv", "old.csv/a.csv"])
def test_a_name_that_is_only_like_a_tables_is_not_read(tmp_path, name):
    found = read(write(tmp_path, {"readings.csv": READINGS, name: READINGS}), ["2025-01-15"])
    assert [warning.partition(":")[0] for warning in found.summary.warnings] == [f"{name} was ignored"]
    assert found.summary.rows["readings"] == 1


def test_parquet_keeps_its_short_cut(tmp_path, monkeypatch):
    made, of = [], EvenStretches.of
    monkeypatch.setattr(EvenStretches, "of", lambda *given: made.append(of(*given)) or made[-1])
    WRITERS["Arrow"](write(tmp_path, {"readings/-": None}) / "readings", ["quality"])
    read(tmp_path)
    assert [even.heads["quality"].to_list() for even in made] == [["A"], ["EA1"]]


def test_a_folder_may_use_any_heading_and_give_a_required_column(tmp_path):
    factors = ["distributor,period,factor", "LOND,1,1.05"]
    write(tmp_path, {"line_loss_factors/Settlement Date=15%2F01%2F2025/old/llf_id=001/a=b.csv": factors})
    (row,) = read(tmp_path).standing("line_loss_factors").to_dicts()
    assert (str(row["settlement_day"]), row["llf_id"]) == ("2025-01-15", "001")


def test_a_files_own_column_is_used(tmp_path):
    write(tmp_path, {f"readings/mpan_core={OTHER_MPAN}/a.csv": READINGS})
    assert table(read(tmp_path), "readings")["mpan"].to_list() == [MPAN]


def test_a_bad_value_in_a_folders_name_is_refused(tmp_path):
    write(tmp_path, {"readings/sent_at=soon/a.csv": READINGS})
    with pytest.raises(InputError, match=r'readings/sent_at=soon/a\.csv, line 2, sent_at: "soon"'):
        read(tmp_path)


def test_unknown_columns_are_named_once(tmp_path):
    write(tmp_path, {f"readings/unit=Wh/batch={number}/a.csv": READINGS for number in range(3)})
    assert read(tmp_path, ["2025-01-15"]).summary.warnings == [
        'readings: unknown columns in the names of its folders were ignored: "batch", "unit".'
    ]


@pytest.mark.parametrize(("folder", "said"), [("_temporary", "not finished"), ("_delta_log", "has deleted")])
def test_another_tools_own_folder_is_named_and_not_read(tmp_path, folder, said):
    found = read(write(tmp_path, {"readings/a.csv": READINGS, f"readings/{folder}/0/b.csv": READINGS}), ["2025-01-15"])
    (warning,) = found.summary.warnings
    assert warning.startswith(f"readings/{folder}/ was ignored") and said in warning
    assert found.summary.rows["readings"] == 1
