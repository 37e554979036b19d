"""Every file is used or named, and the summary says what else was left out or taken on trust."""

import pytest

from tests.dip import sending as dip
from tests.files.folders import MPAN, REGISTRATIONS, Settled, ends, read, readings, write, zipped
from tests.files.test_elexon import D0265, DAY

WHOLE_DAY = readings(f"{DAY} 00:30", [1] * 48)


def warnings(folder, files=None, **tables):
    return read(write(folder, files, **{"readings": WHOLE_DAY} | tables)).summary.warnings


def test_the_folders_of_tables_and_messages_are_read_at_any_depth(tmp_path):
    periods = [dip.period(end, "1") for end in ends(f"{DAY} 00:30", 48)]
    message = dip.consumption(dip.utc_date(periods, f"{DAY}T00:00:00Z"))
    files = {"dip/2025-01-16/r.json": dip.body(message), "readings/2025/01/15.csv": WHOLE_DAY}
    summary = read(write(tmp_path, files)).summary
    assert summary.rows["readings"] == 96
    assert not any("ignored" in warning for warning in summary.warnings)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("notes.txt", "Hello", "not named for a table"),
        ("README", "Hello", "not named for a table"),
        ("dip/2025/empty.json", "", "it is empty"),
        ("readings/2025/late.txt", WHOLE_DAY, "If it holds readings"),
        ("archive/2024/readings.csv", WHOLE_DAY, "only dip/, elexon/ and folders that are named for a table"),
        ("Reading/a.csv", WHOLE_DAY, "If it holds readings"),
    ],
)
def test_a_file_that_is_not_used_is_named(tmp_path, name, content, cause):
    [told] = warnings(tmp_path, {name: content})
    assert told.startswith(f"{name} was ignored")
    assert cause in told


def test_an_unused_member_of_a_zip_file_is_named(tmp_path):
    [told] = warnings(tmp_path, {"llf.zip": zipped(llf=D0265, readme=["Hello"])})
    assert told.startswith("llf.zip/readme.ptf was ignored")


def test_many_unused_files_are_named_in_one_line(tmp_path):
    [told] = warnings(tmp_path, {f"old/{number:03}.csv": "x" for number in range(200)} | {"other/a.csv": "x"})
    assert told.startswith("200 files in old/ (old/000.csv to old/199.csv), other/a.csv were ignored")


@pytest.mark.parametrize(("target", "name"), [(".", "loop/"), ("..", "loop/"), ("../..", "loop/"), ("loop", "loop")])
def test_a_link_that_leads_round_in_a_circle_is_named_and_not_followed(tmp_path, target, name):
    write(tmp_path / "in", {"readings/a.csv": WHOLE_DAY})
    (tmp_path / "in/readings/loop").symlink_to(target)
    summary = read(tmp_path / "in").summary
    assert summary.rows["readings"] == 48
    assert [warning.split(":")[0] for warning in summary.warnings] == [f"readings/{name} was ignored"]


def test_results_within_the_folder_are_named_once(tmp_path):
    Settled(write(tmp_path, readings=WHOLE_DAY))
    assert warnings(tmp_path) == ["out/ was ignored: it holds the results of a settlement."]


@pytest.mark.parametrize(
    ("first_end", "count", "options"),
    [
        (f"{DAY} 01:00", 95, "--day 2025-01-15"),
        (f"{DAY} 00:30", 95, "--day 2025-01-16"),
        (f"{DAY} 00:30", 47, "--day 2025-01-15"),
        ("2025-07-15 00:30", 96, "--day 2025-07-15 --day 2025-07-17"),
    ],
)
def test_a_day_that_lacked_a_period_and_got_no_run_is_named(tmp_path, first_end, count, options):
    [told] = warnings(tmp_path, readings=readings(first_end, [1] * count))
    assert f"Give {options} to settle" in told
    assert read(tmp_path, [DAY]).summary.warnings == []


def test_runs_dated_in_the_future_are_made_and_named(tmp_path):
    [told] = warnings(tmp_path, calendar=["settlement_day,run,run_at", f"{DAY},SF,2025-02-05", f"{DAY},RF,2205-02-05"])
    assert "1 run dated in the future: RF of 2025-01-15 at 2205-02-05T00:00Z" in told
    assert read(tmp_path).runs.height == 2


@pytest.mark.parametrize(
    ("name", "lines", "odd"),
    [
        ("registrations", [REGISTRATIONS[0], REGISTRATIONS[1].replace("ALFA", "Alfa Ltd")], "ALFA LTD"),
        ("registrations", ["mpan,effective_from,distributor", f"{MPAN},{DAY},12"], "12"),
        ("registrations", ["mpan,effective_from,supplier", f"{MPAN},{DAY},1000000001"], "1000000001"),
        ("bm_units", ["bm_unit,supplier,gsp_group,kind", "U,ALF,_C,base"], "ALF"),
        ("line_loss_factors", ["distributor,llf_id,day,period,factor", f"LONDON,1,{DAY},1,1"], "LONDON"),
        ("tariff_loss_factors", ["distributor,duos_tariff,llf_id", "LO_D,T,1"], "LO_D"),
        ("participants", ["dip_id,mpid,role", "1000000001,ALPHA,SUP"], "ALPHA"),
    ],
)
def test_an_id_that_is_not_four_letters_or_digits_is_named(tmp_path, name, lines, odd):
    [told] = warnings(tmp_path, **{name: lines})
    assert f'not four letters or digits were used as written: "{odd}" in {name}.csv' in told


def test_a_listed_dip_id_is_no_odd_id(tmp_path):
    registrations = ["mpan,effective_from,supplier", f"{MPAN},{DAY},1000000001"]
    assert warnings(tmp_path, registrations=registrations, participants=["dip_id,mpid", "1000000001,ALFA"]) == []


def test_an_ignored_column_that_says_what_readings_are_is_named_however_many_others_there_are(tmp_path):
    header = ",".join([WHOLE_DAY[0], *(f"x{number}" for number in range(12)), "Units", "Import/Export"])
    told = warnings(tmp_path, readings=[header, *(row + "," * 12 + ",kW,Export" for row in WHOLE_DAY[1:])])
    assert '"Units", "Import/Export"' in told[0]
    assert "mhhs import" in told[0]
