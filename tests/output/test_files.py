import csv
import io
import json
import random
from datetime import UTC, date, datetime
from decimal import Decimal
from pathlib import Path

import polars as pl
import pytest

from mhhs.errors import StoredDataError
from mhhs.formats.output import csv_text, folder, mwh, spool
from tests.output.batches import RUN_FOLDER, batch, contents, manifest, write

EXPECTED = Path(__file__).parents[1] / "cases" / "autumn" / "expected"
VOLUMES = {"gsp_group": "_C", "supplier": "ALFA", "bm_unit": "2__CALFA000", "ccc_id": "100", "component": "L"}


def lines(path):
    return path.read_text().splitlines()


@pytest.mark.parametrize(
    ("wh", "written"),
    [(0, "0.000000"), (-1, "-0.000001"), (1_000_000, "1.000000"), (2**63 - 1, "9223372036854.775807"), (None, "")],
)
def test_watt_hours_are_written_as_exact_megawatt_hours(wh, written):
    table = pl.DataFrame({"period": 1, "wh": pl.Series([wh], dtype=pl.Int64)})
    assert csv_text(table.select("period", mwh=mwh("wh"))) == f"period,mwh\n1,{written}\n"


@pytest.mark.parametrize("text", ["=1+1", "+1+1", "-1+1", "@SUM(A1)", " =1+1", "\t=1", "\r=1", "-"])
def test_text_cannot_become_a_formula(text):
    written = csv_text(pl.DataFrame({"text": ["plain", "plain", text]}))
    assert list(csv.reader(io.StringIO(written)))[1:] == [["plain"], ["plain"], [f"'{text}"]]


def test_a_formula_cannot_follow_a_semicolon_and_other_text_is_unchanged():
    table = pl.DataFrame({"a": ["x;=1"], "b": ["-12.50"], "c": ["a-b=c"], "d": [""], "e": ['say "a, b"']})
    assert csv_text(table) == 'a,b,c,d,e\nx;\'=1,-12.50,a-b=c,,"say ""a, b"""\n'


def test_a_completed_run_with_no_rows_has_every_file_with_its_header(tmp_path):
    write(tmp_path, manifest())
    for expected in [*EXPECTED.glob("*.csv"), *EXPECTED.glob("2025-10-26/SF-1/*.csv")]:
        written = tmp_path / ("" if expected.parent == EXPECTED else RUN_FOLDER) / expected.name
        [header] = lines(written)
        assert header.startswith(lines(expected)[0])
    assert lines(tmp_path / RUN_FOLDER / "findings.csv") == ["kind,subject,mwh,message"]
    assert json.loads((tmp_path / RUN_FOLDER / "manifest.json").read_text())["settlement_day"] == "2019-08-09"


def test_a_failed_run_has_only_its_manifest_and_findings(tmp_path):
    finding = {"kind": "missing_load_shape", "subject": "S/W/AI", "message": "none is loaded"}
    write(tmp_path, batch("findings", finding), manifest(status="failed"))
    assert set(contents(tmp_path / RUN_FOLDER)) == {"findings.csv", "manifest.json"}
    assert lines(tmp_path / RUN_FOLDER / "findings.csv")[1:] == ["missing_load_shape,S/W/AI,,none is loaded"]


def test_periods_are_sorted_as_numbers_and_losses_may_be_negative(tmp_path):
    periods = [{"period": 10, "wh": -1000, "mpan_count": 2}, {"period": 9, "wh": 0, "mpan_count": 1}]
    messages = batch("bm_unit_volumes", VOLUMES | {"periods": periods}, VOLUMES | {"periods": []})
    write(tmp_path, messages, manifest(), parquet=True)
    assert lines(tmp_path / RUN_FOLDER / "bm_unit_volumes.csv")[1:] == [
        "_C,ALFA,2__CALFA000,100,L,9,0.000000,1",
        "_C,ALFA,2__CALFA000,100,L,10,-0.001000,2",
    ]
    assert pl.read_parquet(tmp_path / RUN_FOLDER / "bm_unit_volumes.parquet")["mwh"].to_list() == [0, Decimal("-0.001")]
    assert pl.read_parquet(tmp_path / "rejections.parquet").is_empty()


def test_a_rejection_has_a_row_for_each_copy_and_code(tmp_path):
    period = {"period_end": datetime(2019, 8, 9, 15, 30, tzinfo=UTC), "code": "ECS1006", "message": "twice"}
    write(tmp_path, batch("rejections", {"mpan": "1200000010000", "periods": [period, period]}))
    assert lines(tmp_path / "rejections.csv")[1:] == ["1200000010000,2019-08-09T15:30:00Z,,ECS1006,,twice"] * 2


def test_the_latest_assessment_of_an_event_stands(tmp_path):
    figures = {"size_mwh": "1.500", "value_gbp_per_mwh": "-5.00", "cost_gbp_per_mwh": "75.13"}
    write(
        tmp_path,
        batch("dce_assessments", {"event_id": "B", "outcome": "pending"}, {"event_id": "A", "outcome": "pending"}),
        batch("dce_assessments", {"event_id": "B", "outcome": "below_threshold", **figures}),
    )
    assert lines(tmp_path / "dce_assessments.csv")[1:] == ["A,pending,,,", "B,below_threshold,1.500,-5.00,75.13"]


def test_annual_and_mpan_consumption_have_their_own_files(tmp_path):
    annual = {"run": "AC", "number": 2, "mpan": "1200000010000", "quantity": "AI", "wh": 2_700_500, "periods": 17520}
    one_mpan = VOLUMES | {"mpan": "1200000010000", "periods": [{"period": 1, "wh": 77}]}
    write(
        tmp_path, batch("annual_consumption", annual), manifest(run="AC", number=2), batch("mpan_consumption", one_mpan)
    )
    assert lines(tmp_path / "2019-08-09/AC-2/annual_consumption.csv")[1].startswith("1200000010000,AI,2700.500,")
    assert lines(tmp_path / RUN_FOLDER / "mpan_consumption.csv")[1].startswith("1200000010000,1,L,0.077,")


def test_the_bytes_do_not_depend_on_batching_or_on_spilling_to_disk(tmp_path, monkeypatch):
    generator = random.Random(7)
    messages = [
        {
            "settlement_day": date(2019, 8, generator.choice([9, 10])),
            "mpan": f"12000000{generator.randrange(150):05}",
            "data_service": generator.choice([None, "1400000001"]),
            "periods": [{"period": period, "wh": generator.randrange(3)} for period in generator.sample(range(48), 4)],
        }
        for _ in range(600)
    ]
    manifests = [manifest(), manifest(settlement_day=date(2019, 8, 10))]
    write(tmp_path / "whole", batch("defaults", *messages), *manifests)

    monkeypatch.setattr(folder, "MEMORY_BYTES", 40_000)
    monkeypatch.setattr(spool, "PIECE_ROWS", 200)
    generator.shuffle(messages)
    write(tmp_path / "[pieces]", *manifests, *(batch("defaults", *messages[at : at + 50]) for at in range(0, 600, 50)))

    assert contents(tmp_path / "[pieces]") == contents(tmp_path / "whole")
    assert sum(len(lines(path)) - 1 for path in (tmp_path / "whole").rglob("defaults.csv")) == 2400


@pytest.mark.parametrize(
    ("batches", "message"),
    [
        ([batch("findings", {"kind": "a"})], "has findings but no manifest"),
        ([manifest(reports=[{"name": "defaults", "messages": 3}])], "published 3 messages of defaults, and 0"),
        ([manifest(run="../../x")], "no run type"),
        ([manifest(run="../../x", reports=[{"name": "findings", "messages": 0}])], "no run type"),
        ([manifest(reports=[{"name": "findings", "messages": 1}]), *[batch("findings", {})] * 2], "more messages of"),
    ],
)
def test_a_run_that_is_not_whole_or_not_a_run_is_never_written(tmp_path, batches, message):
    with pytest.raises(StoredDataError, match=message):
        write(tmp_path / "out", *batches)
    assert not list(tmp_path.iterdir())
