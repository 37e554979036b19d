"""Every command gives what `mhhs settle` gives for the same folder and options."""

import io
import json
import random
import subprocess
import sys
from datetime import date, timedelta
from decimal import Decimal

import polars as pl
import pytest

from mhhs import InputError, settle
from tests.market import DAY, ends
from tests.marks import slow

pytestmark = pytest.mark.slow

CELL = ["bm_unit", "ccc_id", "period"]


def d0265(day, factor):
    lines = ["ZHD||D0265001|R|LOND|G|CAPG|20241021141250||||OPER", "DIS|LOND", "LLF|1", f"SDT|{day:%Y%m%d}"]
    lines += [f"SPL|{period}|{factor}" for period in range(1, len(ends(day)) + 1)]
    return "\n".join([*lines, f"ZPT|{len(lines) + 1}|0"])


def drawn(market, seed):
    """A folder with gaps, revisions and a change of supplier; the day, and the options that settle it."""
    chance = random.Random(seed)
    day = chance.choice([DAY, date(2025, 3, 30), date(2025, 7, 1), date(2025, 10, 26)])
    has_calendar, derives, has_bad_row = (bool(seed >> bit & 1) for bit in range(3))
    mpans = [market.meter(), market.meter(), market.meter(direction="E")]
    for mpan in mpans:
        market.send(mpan, chance.randrange(1, 4000) / 1000, day, periods=[2, *chance.sample(range(3, 47), 30)])
    if has_calendar:
        market.run("II", day)
        market.run("SF", day - timedelta(1))
    market.send(mpans[0], chance.randrange(1, 4000) / 1000, day, periods=chance.sample(range(2, 47), 9))
    market.change(mpans[1], "2024-06-01", supplier="BRAV")
    if has_bad_row:
        market.send(mpans[0], "much", day, periods=[2])
    for each in () if derives else (day, day - timedelta(1)):
        market.shape("0.25", each)
    folder = market.written()
    if not has_calendar:
        (folder / "calendar.csv").unlink()
    (folder / "factors.ptf").write_text(d0265(day, f"1.0{chance.randrange(10, 99)}"))
    return folder, day, mpans, ["--day", day] + ["--derive-load-shapes"] * derives + ["--skip-bad-rows"] * has_bad_row


def table(source):
    return pl.read_csv(source, infer_schema=False)


@pytest.mark.parametrize("seed", [*slow(*range(7)), 7])
def test_every_question_agrees_with_the_published_files(market, mhhs, tmp_path, seed):
    folder, day, mpans, options = drawn(market, seed)
    out, answer = tmp_path / "out", tmp_path / "answer.csv"
    assert mhhs("settle", folder, "--out", out, *options).status == 0
    published = table(out / f"{day}/SF-1/bm_unit_volumes.csv")
    wanted = {row[:3]: Decimal(row[3]) * 1000 for row in published.select(*CELL, "mwh").rows()}
    assert any(kwh for (_, ccc_id, _), kwh in wanted.items() if ccc_id.endswith("-L"))

    for which in (["--run", "SF"], ["--now"]):  # each MPAN is alone in its cells, so even its losses are the same
        listed = table(io.StringIO(mhhs("consumption", folder, *options, *which).out))
        assert {row[:3]: Decimal(row[3]) for row in listed.select(*CELL, "kwh").rows()} == wanted

    assert mhhs("explain", folder, *options, "--run", "SF", "--mpan", mpans[0], "--out", answer).status == 0
    for row in table(answer).filter(fate="settled").iter_rows(named=True):
        assert Decimal(row["kwh"]) == wanted[row["bm_unit"], row["consumption_class"], row["period"]]
    cell = ["--bm-unit", "2__CALFA000", "--class", "X-S-AI-W-ACT-L", "--period", "2"]
    assert f": {wanted[tuple(cell[1::2])] / 1000:.6f} MWh" in mhhs("explain", folder, *options, "--run=SF", *cell).out

    assert mhhs("diff", "SF", out / f"{day}/SF-1", "--folder", folder, *options).status == 0
    digest = json.loads((out / f"{day}/SF-1/manifest.json").read_text())["digest"]
    for audit in (options, ["--results", out]):
        done = mhhs("audit", folder, *audit)
        assert done.status == 0 and f"{day}/SF-1  confirmed  {digest}" in done.out
    assert mhhs("check", folder, *(option for option in options if option != "--derive-load-shapes")).status == 0


def test_a_question_repeats_the_warnings_about_the_folder(market, mhhs):
    market.meter("1")
    (market.written() / "reading.csv").write_text("mpan\n")
    assert "reading.csv was ignored" in mhhs("consumption", market.folder).err


def test_consumption_gives_no_figure_for_a_default_that_has_no_shape(market, mhhs):
    market.meter()
    done = mhhs("consumption", market.written(), "--day", DAY, "--now")
    assert (done.status, done.out) == (2, "") and "a run would fail" in done.err


@pytest.mark.parametrize(
    "command",
    [
        "explain FOLDER --mpan 1200000000001 --mpan 1200000000002",
        "consumption FOLDER --day 2025-01-15 --day=2025-01-16",
        "explain FOLDER --class A --ccc-id B",
        "settle FOLDER --out FOLDER/a --out FOLDER/b",
        "settle FOLDER --out FOLDER/a --check-clock --no-check-clock",
        "dce assess FOLDER --event E1 --event E2",
    ],
)
def test_two_values_for_an_option_that_takes_one_are_refused(market, mhhs, command):
    market.meter("1")
    done = mhhs(*command.replace("FOLDER", str(market.written())).split())
    assert done.status == 2 and "is given twice" in done.err


def test_the_same_value_twice_and_lists_are_honoured(market, mhhs):
    first, second, _ = (market.meter("1") for _ in range(3))
    done = mhhs("consumption", market.written(), "--run", "SF", "--run=SF", "--mpan", first, "--mpan", second)
    assert set(table(io.StringIO(done.out))["mpan"]) == {first, second}


@pytest.mark.parametrize("days", ["2025-01-15", ["2025-01-15"], DAY, iter([DAY])])
def test_the_api_takes_days_as_text(market, tmp_path, days):
    market.meter("1")
    (market.written() / "calendar.csv").unlink()
    (run,) = settle(market.folder, tmp_path / "out", days=days).runs
    assert (run.settlement_day, run.import_wh) == (DAY, 48_000)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"days": ["15/01/2025"]}, 'days: "15/01/2025" is not a date'),
        ({"days": 20250115}, "is not a date"),
        ({"days": "0001-01-01"}, "--day"),
        ({"folder": None}, "folder: None is not a path"),
        ({"out": "readings.csv/out"}, "readings.csv"),
        ({"kafka": 9092}, "the setting kafka"),
        ({"clock": "BST"}, "clock: Invalid"),
        ({"encoding": "runes"}, "is unknown"),
    ],
)
def test_the_api_raises_only_its_own_errors(market, monkeypatch, arguments, cause):
    market.meter("1")
    monkeypatch.chdir(market.written())
    with pytest.raises(InputError, match=cause):
        settle(**{"folder": ".", "out": "../out"} | arguments)


def test_the_summary_says_which_earlier_runs_were_removed_or_changed(market, mhhs, tmp_path):
    market.meter("1")
    market.run("II")
    market.run("SF")
    assert "earlier" not in mhhs("settle", market.written(), "--out", tmp_path / "out").out.lower()
    market.tables["calendar"].pop(0)
    market.tables["readings"][0]["kwh"] = "2"
    said = mhhs("settle", market.written(), "--out", tmp_path / "out").out
    assert "replaced an earlier one" in said and "of 2 runs" in said
    assert "does not make them: 2025-01-15/II-1." in said and "other figures: 2025-01-15/SF-1." in said


def test_a_librarys_warning_does_not_reach_the_terminal(market, tmp_path):
    market.meter("1")
    noisy = (
        "import warnings, polars as pl; from mhhs.cli import main; concat = pl.concat\n"
        "pl.concat = lambda *a, **k: warnings.warn('from a library') or concat(*a, **k); main()"
    )
    done = subprocess.run([sys.executable, "-c", noisy, "check", market.written()], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
