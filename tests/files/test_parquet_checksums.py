"""A Parquet file whose pages have checksums is tested by them."""

import polars as pl
import pytest
from pyarrow import parquet

from mhhs.errors import InputError
from tests.files.folders import MPAN, ends, read, table, write

WH = 0x010203
READINGS = pl.DataFrame({"mpan": MPAN, "period_end": ends("2025-01-15 00:30", 48), "wh": range(WH, WH + 48)})
FACTORS = pl.DataFrame(
    {"distributor": "LOND", "llf_id": WH, "settlement_day": "2025-01-15", "period": 1, "factor": "1.05"}
)


@pytest.mark.parametrize("pages", ["1.0", "2.0"])
@pytest.mark.parametrize("has_dictionary", [False, True])
@pytest.mark.parametrize(("name", "rows"), [("readings", READINGS), ("line_loss_factors", FACTORS)])
def test_one_changed_bit_is_found(tmp_path, name, rows, has_dictionary, pages):
    write(tmp_path, {"readings.parquet": None})
    READINGS.write_parquet(tmp_path / "readings.parquet")
    file, saving = tmp_path / f"{name}.parquet", {"use_dictionary": has_dictionary, "data_page_version": pages}
    parquet.write_table(
        rows.to_arrow(), file, compression="none", write_page_checksum=True, write_statistics=False, **saving
    )
    (spans,) = table(read(tmp_path, ["2025-01-15"]), "readings")["spans"].to_list()
    assert spans[0]["wh"] == [*range(WH, WH + 48)]

    file.write_bytes(file.read_bytes().replace(WH.to_bytes(8, "little"), (WH ^ 256).to_bytes(8, "little"), 1))
    with pytest.raises(InputError, match=rf"{name}\.parquet.* is a damaged"):
        read(tmp_path, ["2025-01-15"], skip_bad_rows=True)


@pytest.mark.parametrize("count", [0, 48])
def test_a_sound_file_passes_whatever_other_columns_it_has(tmp_path, count):
    others = {"sender": None, "tags": [1, None], "none": pl.lit([], pl.List(pl.Int8)), "parts": pl.struct("wh", "mpan")}
    write(tmp_path, {"readings/a.parquet": None})
    READINGS.write_parquet(tmp_path / "readings" / "a.parquet")
    rows = READINGS.with_columns(**others).head(count).to_arrow()
    parquet.write_table(rows, tmp_path / "readings" / "b.parquet", row_group_size=7, write_page_checksum=True)
    assert read(tmp_path).summary.rows["readings"] == 48 + count
