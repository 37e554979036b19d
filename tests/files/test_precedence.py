"""A file's name never decides in silence: a time or revision decides, or else a warning says who won."""

import json
import random
import re
from collections import Counter

import pytest

from mhhs.formats.folder import read_standing, reading_clashes, spool
from tests.dip import sending as dip
from tests.files.folders import MPAN, OTHER_MPAN, Settled, ends, load_shapes, read, readings, table, write, zipped
from tests.files.test_elexon import D0265, DAY, INSTRUCTION, SHAPE

pytestmark = pytest.mark.slow

FIRST_END = f"{DAY} 00:30"
CALENDAR = ["settlement_day,run,run_at", f"{DAY},SF,2025-02-05T12:00Z", f"{DAY},R1,2025-04-05T12:00Z"]


def warnings(folder, files):
    return read(write(folder, files), [DAY]).summary.warnings


def clashes(folder, files):
    """The losing file, the winning file and the number of values, of each warning."""
    told = (re.match(r"(\S+) and (\S+) differ in (\d+) value.* \2 wins", text) for text in warnings(folder, files))
    return [(match[1], match[2], int(match[3])) for match in told]


def shape_message(kwh, sent, first_end=FIRST_END):
    return dip.body(dip.load_shape([(end, kwh) for end in ends(first_end, 48)], sent=f"{sent}T00:00:00Z"))


def defaults(settled, run):
    return {row["kwh"] for row in settled.rows(f"{DAY}/{run}-1/defaults.csv")}


@pytest.mark.parametrize("command", [("check",), ("settle", "--out")])
def test_a_correction_that_loses_by_its_name_is_told(tmp_path, mhhs, command):
    late = readings(FIRST_END, [2] * 40 + [1] * 8)
    write(tmp_path / "in", {"readings-late.csv": late}, readings=readings(FIRST_END, [1] * 48))
    done = mhhs(command[0], tmp_path / "in", *command[1:], *[tmp_path / "out"] * len(command[1:]))
    said = " ".join((done.out + done.err).split())
    assert done.status == 0
    for words in ("readings-late.csv and readings.csv differ in 40 values", "readings.csv wins", "later sent_at"):
        assert words in said
    assert set(Settled(tmp_path / "in").mwh(DAY).values()) == {"0.001000"}


@pytest.mark.parametrize(
    ("cells", "is_told"),
    [
        ("1,A,,,,", False),
        ("2,A,,,,", True),
        ("1,E,,,,", True),
        ("2,A,AI,,,", True),
        ("2,A,AE,,,", False),
        ("2,A,,2025-01-16,,", False),
        ("2,A,,,2025-01-16,", False),
        ("2,A,,,,ReactivePower", False),
    ],
)
def test_readings_clash_if_they_differ_and_no_time_orders_them(tmp_path, cells, is_told):
    def one(cells):
        return ["mpan,period_end,kwh,quality,quantity,sent_at,received_at,event", f"{MPAN},{FIRST_END},{cells}"]

    found = clashes(tmp_path, {"readings-a.csv": one("1,A,AI,,,"), "readings-b.csv": one(cells)})
    assert found == [("readings-a.csv", "readings-b.csv", 1)] * is_told


@pytest.mark.parametrize("seed", range(3))
def test_clashes_of_readings_are_those_of_a_plain_count(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(reading_clashes, "PERIODS_AT_ONCE", 7)
    monkeypatch.setattr(spool, "HELD_BYTES", 1_000)
    monkeypatch.setattr(spool, "PORTION_BYTES", 1_000)
    chance = random.Random(seed)
    periods = [(mpan, end) for mpan in (MPAN, OTHER_MPAN) for end in ends(FIRST_END, 60)]
    values = {
        f"readings-{name}.csv": {period: chance.choice("112") for period in periods if chance.random() < 0.6}
        for name in "abcd"
    }
    last = {period: (file, kwh) for file, rows in values.items() for period, kwh in rows.items()}
    expected = Counter(
        (file, last[period][0]) for file, rows in values.items() for period in rows if rows[period] != last[period][1]
    )
    files = {
        file: ["mpan,period_end,kwh", *(f"{mpan},{end},{kwh}" for (mpan, end), kwh in rows.items())]
        for file, rows in values.items()
    }
    assert clashes(tmp_path, files) == [(*pair, count) for pair, count in sorted(expected.items())]


@pytest.mark.parametrize(
    ("name", "header", "row", "same", "different"),
    [
        ("registrations", "mpan,effective_from,supplier,status", f"{MPAN},{DAY},{{}}", "ALFA,E|alfa,", "BRAV,"),
        ("parameters", "name,from_day,value", "dce_cost,,{}", "75|75.0", "76"),
        (
            "consumption_classes",
            "component,market_segment,quantity,connection_type,scaling_weight,ccc_id,qualities",
            "C,S,AI,W,1,{}",
            "100,A A1|101,E",
            "101,A1 E",
        ),
        ("load_shapes", load_shapes(FIRST_END, [])[0], f"S,W,AI,{FIRST_END},{{}}", "1|1.000", "2"),
        (
            "line_loss_factors",
            "distributor,settlement_day,period,llf_id,factor",
            f"LOND,{DAY},1,{{}}",
            "1,1.1|001,1.10",
            "001,1.2",
        ),
        ("bm_units", "gsp_group,kind,bm_unit,supplier", "_C,base,{}", "U1,ALFA|U2,BRAV", "U1,BRAV"),
        ("bm_units", "gsp_group,kind,bm_unit,supplier", "_C,base,{}", "U1,ALFA|U1,ALFA", "U2,ALFA"),
        (
            "additional_bm_units",
            "mpan,bm_unit,from_day,to_day",
            f"{MPAN},{{}}",
            f"U1,,{DAY}|U2,2025-01-16,",
            f"U2,{DAY},",
        ),
        ("demand_control", "event_id,stage,kind,start,mw", f"E,1,disconnection,{FIRST_END},{{}}", "5|5.0", "6"),
        ("system_prices", "settlement_day,period,gbp_per_mwh", f"{DAY},1,{{}}", "-5|-5.00", "5"),
        (
            "reference_days",
            "event_id,settlement_day,reference_day",
            f"E,{DAY},{{}}",
            "2025-01-08|8 Jan 2025",
            "2025-01-01",
        ),
        ("non_bm_stor", "event_id,mpan,settlement_day,period,mwh", f"E,{MPAN},{DAY},1,{{}}", "1|1", "2"),
        (
            "correction_factors",
            "gsp_group,settlement_day,period,import_factor,export_factor",
            f"_C,{DAY},1,{{}}",
            "1,1|1,1",
            "1,2",
        ),
        ("participants", "dip_id,mpid,role", "1000000001,{}", "ALFA,SUP|ALFA,", "BRAV,SUP"),
        ("tariff_loss_factors", "distributor,duos_tariff,llf_id", "LOND,T,{}", "1|001", "2"),
    ],
)
def test_every_table_tells_of_values_that_differ_and_of_no_others(tmp_path, name, header, row, same, different):
    first, agreeing = same.split("|")
    a, b = f"{name}-a.csv", f"{name}-b.csv"
    assert clashes(tmp_path, {a: [header, row.format(first)], b: [header, row.format(agreeing)]}) == []
    assert clashes(tmp_path, {a: [header, row.format(first)], b: [header, row.format(different)]}) == [(a, b, 1)]


def test_many_pairs_of_files_are_told_in_short(tmp_path):
    told = warnings(tmp_path, {f"readings/{number:02}.csv": readings(FIRST_END, [number]) for number in range(14)})
    assert len(told) == 11
    assert told[-1].startswith("3 more pairs of files")


PRICE = {"settlementDate": DAY, "settlementPeriod": 1, "systemSellPrice": 10, "createdDateTime": "2025-01-15T01:00:00Z"}
STOR = "event_id,mpan,settlement_day,period,mwh,notified_at"


@pytest.mark.parametrize("names", [("a", "b"), ("b", "a")])
@pytest.mark.parametrize(
    ("name", "old", "new", "expected"),
    [
        ("load_shapes", SHAPE, SHAPE | {"runNumber": 10, "loadShapePeriodValue": 0.5}, {"wh": 500}),
        (
            "load_shapes",
            SHAPE | {"sourceFileDatetime": "2025-01-16T01:00:00Z"},
            SHAPE | {"sourceFileDatetime": "2025-01-17T01:00:00Z", "loadShapePeriodValue": 0.5},
            {"wh": 500},
        ),
        ("demand_control", INSTRUCTION, INSTRUCTION | {"revisionNumber": 2, "volume": 7}, {"mw": "7"}),
        (
            "demand_control",
            INSTRUCTION,
            INSTRUCTION | {"publishTime": "2025-01-15T17:00:00.0000000+00:00", "volume": 7},
            {"mw": "7"},
        ),
        (
            "system_prices",
            PRICE,
            PRICE | {"createdDateTime": "2025-01-16T01:00:00Z", "systemSellPrice": 20},
            {"gbp_per_mwh": "20"},
        ),
        (
            "line_loss_factors",
            D0265,
            [line.replace("20241021", "20241121").replace("0.999", "1.5") for line in D0265],
            {"factor": "1.5"},
        ),
        (
            "non_bm_stor",
            [STOR, f"E,{MPAN},{DAY},1,1,2025-01-20"],
            [STOR, f"E,{MPAN},{DAY},1,2,2025-01-21"],
            {"wh": 2_000_000},
        ),
    ],
)
def test_the_newer_download_or_notice_wins_under_any_name(tmp_path, names, name, old, new, expected):
    files = {
        f"{name}-{stem}.{'json' if isinstance(it, dict) else 'csv'}": json.dumps([it]) if isinstance(it, dict) else it
        for stem, it in zip(names, (old, new), strict=True)
    }
    folder = read(write(tmp_path, files), [DAY])
    assert expected.items() <= table(folder, name).row(-1, named=True).items()
    assert folder.summary.warnings == []


def test_a_table_against_a_download_is_decided_by_name_and_told(tmp_path):
    files = {"a.json": json.dumps([PRICE]), "system_prices.csv": ["settlement_day,period,price", f"{DAY},1,30"]}
    assert clashes(tmp_path, files) == [("a.json", "system_prices.csv", 1)]
    notes = []
    assert read_standing(tmp_path, ["system_prices"], notes=notes)["system_prices"]["gbp_per_mwh"][-1] == "30"
    assert "system_prices.csv wins" in notes[0]


def test_the_members_of_a_zip_file_are_files_like_any_other(tmp_path):
    other = [line.replace("0.999", "1.5") for line in D0265]
    assert clashes(tmp_path, {"z.zip": zipped(a=D0265, b=other)}) == [("z.zip/a.ptf", "z.zip/b.ptf", 1)]


def test_the_later_load_shape_message_wins_under_any_name(tmp_path):
    files = {"a.json": shape_message("0.5", "2025-01-20"), "b.json": shape_message("0.2", "2025-01-16")}
    assert warnings(tmp_path, files) == []
    assert defaults(Settled(tmp_path, DAY), "SF") == {"0.500"}


def test_a_run_uses_no_load_shape_that_was_received_after_it(tmp_path):
    files = {"a.json": shape_message("0.5", "2025-03-01"), "b.json": shape_message("0.2", "2025-01-16")}
    settled = Settled(write(tmp_path, files | {"c.json": shape_message("0.9", "2025-05-01")}, calendar=CALENDAR))
    assert (defaults(settled, "SF"), defaults(settled, "R1")) == ({"0.200"}, {"0.500"})


def test_a_late_message_does_not_beat_a_table_that_is_said_to_win(tmp_path):
    files = {"a.json": shape_message("0.5", "2025-03-01"), "load_shapes.csv": load_shapes(FIRST_END, [0.2] * 48)}
    assert defaults(Settled(write(tmp_path, files, calendar=CALENDAR)), "R1") == {"0.200"}
    assert any("load_shapes.csv wins" in warning for warning in read(tmp_path).summary.warnings)


@pytest.mark.parametrize(
    ("tables", "is_held_back"),
    [
        ({"calendar": CALENDAR}, False),
        ({"calendar": CALENDAR, "reference_days": ["event_id,day,reference_day", f"E,{DAY},2025-01-08"]}, True),
        ({"calendar": [CALENDAR[0], f"{DAY},AC,2025-02-05"]}, True),
    ],
)
def test_another_days_shape_is_held_back_only_from_a_run_that_would_use_it(tmp_path, tables, is_held_back):
    folder = read(write(tmp_path, {"a.json": shape_message("1", "2025-03-01", "2025-01-08 00:30")}, **tables))
    names = [step.name for step in folder.steps()]
    assert (names.index("load_shapes") > names.index("calendar")) == is_held_back
    assert any("for 2025-01-08 were first received after" in text for text in folder.summary.warnings) == is_held_back


@pytest.mark.parametrize(("notified_at", "hours"), [("2025-01-21", [12, 11]), ("", [12, 11, 11])])
def test_a_later_list_amends_an_mpans_windows_and_rival_lists_are_told(tmp_path, notified_at, hours):
    def listed(end, at, *mpans):
        return ["event_id,mpan,start,end,notified_at", *(f"E,{it},{DAY} 10:00,{DAY} {end},{at}" for it in mpans)]

    old, new = listed("11:00", notified_at and "2025-01-20", MPAN, OTHER_MPAN), listed("12:00", notified_at, MPAN)
    [told] = warnings(tmp_path, {"disconnections-a.csv": new, "disconnections-b.csv": old})
    assert "differ in the windows of 1 MPAN" in told
    assert table(read(tmp_path), "disconnections")["rows"].explode().struct["end"].dt.hour().to_list() == hours
