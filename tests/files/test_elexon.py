"""Elexon's files, dropped into a folder as they were downloaded."""

import csv
import gzip
import json
import shutil
from datetime import UTC, date, datetime

import pytest

from mhhs.errors import InputError
from mhhs.formats.elexon import loss_factors
from mhhs.formats.folder import read_standing
from tests.files.folders import read, table, write, zipped

DAY = "2025-01-15"
D0265 = [
    "ZHD||D0265001|R|LOND|G|CAPG|20241021141250||||OPER",
    "DIS|LOND",
    *("LLF|1", "SDT|20250114", "SPL|1|1.014", "SDT|20250115", "SPL|1|1.077", "SPL|2|1.080"),
    *("LLF|1e1", "SDT|20250115", "SPL|1|0.999"),
    "ZPT|12|123",
]
FACTORS = [("LOND", "001", 1, "1.077"), ("LOND", "001", 2, "1.080"), ("LOND", "1E1", 1, "0.999")]
INSTRUCTION = {
    "demandControlId": "00201",
    "instructionSequence": 1,
    "affectedDso": "UKPN",
    "demandControlEventFlag": "L",
    "timeFrom": "2025-01-15T15:54:00.0000000+00:00",
    "timeTo": None,
    "volume": 931.5,
    "publishTime": "2025-01-15T16:00:00Z",
    "revisionNumber": 1,
    "amendmentFlag": "ORI",
}
SHAPE = {
    "settlementPeriodEndDateTime": "2025-01-15T00:30:00Z",
    "gspGroupId": None,
    "connectionTypeIndicator": "W",
    "marketSegmentIndicator": "S",
    "domesticPremiseIndicator": "T",
    "measurementQuantityId": "AI",
    "loadShapePeriodValue": 0.135,
    "runNumber": 2,
}


def factors(folder, *days):
    return table(read(folder, days or [DAY]), "line_loss_factors").drop("settlement_day").rows()


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("llflond20240401.ptf", D0265),
        ("elexon/llflond20240401ptf.zip", zipped(llflond=D0265, readme=["Hello"])),
        ("line_loss_factors/lond.ptf.gz", gzip.compress("\n".join(D0265).encode(), mtime=0)),
        ("line_loss_factors.csv", D0265),
        ("D0265.txt", ("|\r\n".join(D0265) + "\r\n\r\n").encode("utf-16")),
    ],
)
def test_a_d0265_is_known_by_its_content_and_read_for_the_days_settled(tmp_path, name, content):
    assert factors(write(tmp_path, {name: content})) == FACTORS


@pytest.mark.parametrize("block_bytes", [1, 40, 100])
def test_a_d0265_may_be_cut_into_blocks_anywhere(tmp_path, monkeypatch, block_bytes):
    monkeypatch.setattr(loss_factors, "BLOCK_BYTES", block_bytes)
    assert factors(write(tmp_path, {"llf.zip": zipped(llf=D0265)})) == FACTORS


def test_downloads_and_tables_replace_each_other_in_name_order(tmp_path):
    own = ["distributor,llf_id,settlement_day,period,factor", f"LOND,1,{DAY},1,2"]
    write(tmp_path, {"a.ptf": D0265, "z.zip": zipped(b=D0265, a=D0265)}, line_loss_factors=own)
    assert factors(tmp_path) == [*FACTORS, ("LOND", "001", 1, "2"), *FACTORS, *FACTORS]


@pytest.mark.parametrize(
    ("lines", "told"),
    [
        (D0265[:-1], ": has no ZPT record"),
        (D0265[:4] + D0265[5:], ', line 11: the ZPT record counts "12" lines, and the file has 11'),
        ([*D0265, "SPL|2|1"], ', line 13: "SPL|2|1" follows the ZPT record'),
        (D0265[:9] + D0265[10:], ', line 10: "SPL|1|0.999" has no SDT record above it'),
        (D0265[:1] + D0265[2:], ', line 2: "LLF|1" has no DIS record above it'),
        ([*D0265[:8], "LLG|2", *D0265[9:]], ', line 9: "LLG|2" is not a DIS, LLF, SDT, SPL or ZPT record'),
        ([*D0265[:3], "SDT|20250132", *D0265[4:]], ', line 4: "20250132" is not a date'),
        ([*D0265[:6], "SPL|1|1.o77", *D0265[7:]], ', line 7, factor: "1.o77" is not a number'),
        ([*D0265[:6], "SPL|1", *D0265[7:]], ", line 7, factor: is blank"),
    ],
)
def test_a_broken_d0265_is_refused_at_its_line(tmp_path, lines, told):
    with pytest.raises(InputError) as refused:
        read(write(tmp_path, {"llf.ptf": lines}), [DAY])
    assert f"llf.ptf{told}" in str(refused.value)


def test_a_zip_that_is_cut_short_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"llf\.zip: is a damaged or incomplete zip"):
        read(write(tmp_path, {"llf.zip": zipped(llf=D0265)[:-30]}))


def test_another_years_d0265_is_a_warning(tmp_path):
    assert "another year's file" in read(write(tmp_path, {"llf.ptf": D0265}), ["2026-01-15"]).summary.warnings[0]


def test_shorter_periods_take_the_value_of_their_half_hour(tmp_path):
    write(tmp_path, {"llf.ptf": D0265}, parameters=["name,value", "period_minutes,15"])
    assert [row[2:] for row in factors(tmp_path)[:4]] == [(1, "1.077"), (2, "1.077"), (3, "1.080"), (4, "1.080")]
    write(tmp_path, parameters=["name,value", "period_minutes,20"])
    with pytest.raises(InputError, match="do not fit period_minutes"):
        factors(tmp_path)


def test_a_real_d0265_agrees_with_a_plain_reading_of_its_excerpt(tmp_path, shared):
    expected, day, llf_id = set(), None, None
    for kind, first, *rest in csv.reader(
        (shared / "data/d0265/llflond20260401-excerpt.ptf").read_text().split(), delimiter="|"
    ):
        day, llf_id = first if kind == "SDT" else day, first.zfill(3) if kind == "LLF" else llf_id
        if kind == "SPL" and day == "20261025":
            expected.add(("LOND", llf_id, int(first), rest[0]))
    shutil.copy(shared / "data/d0265/llflond20260401ptf.zip", write(tmp_path))
    found = factors(tmp_path, "2026-10-25")
    assert len(expected) == 4 * 50
    assert expected <= set(found)
    assert len(found) == 50 * len({llf_id for _, llf_id, _, _ in found})


def standing(folder, name, files):
    return read_standing(write(folder, files), [name])[name]


@pytest.mark.parametrize("wrapped", [lambda rows: {"metadata": {}, "data": rows}, lambda rows: rows])
def test_insights_prices_keep_their_exact_digits(tmp_path, wrapped):
    rows = [{"settlementDate": DAY, "settlementPeriod": 2, "systemSellPrice": -64.1, "systemBuyPrice": -64.1}]
    prices = standing(tmp_path, "system_prices", {"response.json": json.dumps(wrapped(rows))})
    assert prices.rows() == [(date(2025, 1, 15), 2, "-64.1")]


@pytest.mark.parametrize("name", ["sspsbpniv.csv", "system_prices.csv"])
def test_the_portals_prices_are_those_of_the_london_case(tmp_path, shared, name):
    download = (shared / "data/prices/sspsbpniv-2019-08-and-10.csv").read_bytes()
    prices = {row[:2]: float(row[2]) for row in standing(tmp_path, "system_prices", {name: download}).rows()}
    london = read_standing(shared / "cases/london/input", ["system_prices"])["system_prices"]
    assert {row[:2]: float(row[2]) for row in london.rows()}.items() <= prices.items()
    assert len(prices) == 62 * 48 + 2


def test_an_instructions_latest_revision_comes_last_and_each_distributor_has_its_own_stage(tmp_path):
    ended = INSTRUCTION | {"timeTo": "2025-01-15T16:40:00Z", "revisionNumber": 2, "amendmentFlag": "UPD"}
    rows = [ended, INSTRUCTION, INSTRUCTION | {"affectedDso": "SP(D)", "volume": 68}]
    start, end = datetime(2025, 1, 15, 15, 54, tzinfo=UTC), datetime(2025, 1, 15, 16, 40, tzinfo=UTC)
    assert standing(tmp_path, "demand_control", {"dci.json": json.dumps({"data": rows})}).rows() == [
        ("00201", "1 UKPN", "low_frequency", start, None, "931.5"),
        ("00201", "1 SP(D)", "low_frequency", start, None, "68"),
        ("00201", "1 UKPN", "low_frequency", start, end, "931.5"),
    ]


def test_the_user_must_say_what_flag_i_was(tmp_path):
    write(tmp_path, {"dci.json": json.dumps([INSTRUCTION | {"demandControlEventFlag": "I"}])})
    with pytest.raises(InputError, match=r"dci\.json, record 1: flag I .* --demand-control-kind"):
        read(tmp_path, skip_bad_rows=True)
    stages = table(read(tmp_path, demand_control_kind="voltage_reduction"), "demand_control")
    assert stages["kind"].to_list() == ["voltage_reduction"]


@pytest.mark.parametrize("kind", [None, "disconnection"])
def test_elexons_example_instruction_is_refused_for_ending_before_it_starts(tmp_path, shared, kind):
    shutil.copy(shared / "data/prices/dci-example.json", write(tmp_path))
    with pytest.raises(InputError, match=r'record 1, timeTo: "2021-04-30T01:09:00Z" is before start'):
        read(tmp_path, demand_control_kind=kind)


def test_the_latest_run_of_a_load_shape_comes_last_and_reactive_ones_are_left_out(tmp_path):
    rows = [SHAPE, SHAPE | {"runNumber": 1, "loadShapePeriodValue": 1}, SHAPE | {"measurementQuantityId": "RI"}]
    shapes = standing(tmp_path, "load_shapes", {"shapes.json": json.dumps({"data": rows})})
    assert shapes["gsp_group", "domestic", "wh", "derived"].rows() == [
        (None, "T", 1000, False),
        (None, "T", 135, False),
    ]


def test_insights_csv_is_read_like_its_json(tmp_path):
    lines = [",".join(key[0].upper() + key[1:] for key in SHAPE), ",".join(str(cell or "") for cell in SHAPE.values())]
    from_json = standing(tmp_path / "a", "load_shapes", {"shapes.json": json.dumps([SHAPE])})
    assert standing(tmp_path / "b", "load_shapes", {"shapes.csv": lines}).equals(from_json)


@pytest.mark.parametrize(
    ("text", "told"),
    [
        (json.dumps([SHAPE, SHAPE])[:-9], ": is not whole JSON"),
        (json.dumps([SHAPE, 7]), ", record 2: is not a JSON object"),
        (json.dumps([SHAPE | {"loadShapePeriodValue": [1]}]), ", record 1, loadShapePeriodValue: "),
        (json.dumps([{"loadShapePeriodValue": 1}]), ": has loadShapePeriodValue, but no marketSegmentIndicator"),
        (json.dumps([INSTRUCTION | {"amendmentFlag": "CAN"}]), ', record 1: amendmentFlag "CAN" is not one of'),
        (json.dumps([INSTRUCTION | {"demandControlEventFlag": None}]), ", record 1: demandControlEventFlag "),
    ],
)
def test_broken_json_is_refused_at_its_record(tmp_path, text, told):
    with pytest.raises(InputError) as refused:
        read(write(tmp_path, {"download.json": text}))
    assert f"download.json{told}" in str(refused.value)
