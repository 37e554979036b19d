"""`mhhs audit --results` passes only what it has made again, file by file."""

import json
import shutil
from datetime import date

import pytest

pytestmark = pytest.mark.slow

SF = "2025-01-15/SF-1"


@pytest.fixture
def settled(market, mhhs, tmp_path):
    """Settles an II and an SF run that need a load shape. Gives the output folder."""

    def settle(*options):
        assert mhhs("settle", market.written(), "--out", tmp_path / "out", *options).status in (0, 1)
        return tmp_path / "out"

    market.shape("0.2")
    mpan = market.meter()
    market.send(mpan, "1", periods=[1, 2])
    market.send(mpan, "-1", periods=[3])
    market.run("II")
    market.send(mpan, "5", periods=[1])
    market.run("SF")
    return settle


def test_an_edit_or_loss_of_any_published_file_is_named(settled, market, mhhs):
    out = settled("--parquet", "--dip")
    assert mhhs("audit", market.folder, "--results", out).status == 0
    files = [path for path in out.rglob("*.*") if "II-1" not in path.parts and not path.name.startswith(".")]
    assert {path.suffix for path in files} == {".csv", ".parquet", ".json", ".html"}
    for path in files:
        path.write_bytes(path.read_bytes() + b"1")
    edited = mhhs("audit", market.folder, "--results", out)
    for path in files:
        path.unlink()
    deleted = mhhs("audit", market.folder, "--results", out)
    for done in (edited, deleted):
        assert done.status == 1 and "2025-01-15/II-1  confirmed" in done.out
        assert [path for path in files if str(path.relative_to(out)) not in done.out] == []


@pytest.mark.parametrize(
    ("file", "old", "new", "said"),
    [
        (f"{SF}/bm_unit_volumes.csv", "0.005000", "0.006000", "bm_unit_volumes.csv differs from line 2"),
        (f"{SF}/manifest.json", '"completed"', '"failed"', "manifest.json says failed"),
        (f"{SF}/manifest.json", '"offset": 48', '"offset": 49', "manifest.json differs in inputs"),
        (f"dip/{SF}/IF-013-ALFA.json", "0.200", "0.300", "IF-013-ALFA.json has other messages"),
        ("rejections.csv", "ECS1010", "ECS1011", "rejections.csv differs from line 2"),
    ],
)
def test_one_changed_figure_is_found(settled, market, mhhs, file, old, new, said):
    path = settled("--dip") / file
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    done = mhhs("audit", market.folder, "--results", path.parents[file.count("/")])
    assert done.status == 1 and said in done.out


@pytest.mark.parametrize(
    ("table", "said"), [("load_shapes", "the run now has the status failed"), ("calendar", f"{SF}  NOT REPRODUCED")]
)
def test_a_run_that_the_input_no_longer_gives_fails_the_audit(settled, market, mhhs, table, said):
    out = settled()
    market.tables[table].pop()
    done = mhhs("audit", market.written(), "--results", out)
    assert done.status == 1 and said in done.out


def test_a_run_that_the_results_lack_fails_the_audit(settled, market, mhhs):
    out = settled()
    market.run("R1")
    done = mhhs("audit", market.written(), "--results", out)
    assert done.status == 1 and "2025-01-15/R1-1  MISSING" in done.out
    assert mhhs("audit", market.folder, "--results", out, "--run", "2025-01-15/SF").status == 0


def test_a_removed_run_and_a_planted_file_fail_the_audit(settled, market, mhhs):
    out = settled()
    shutil.rmtree(out / SF)
    (out / "2025-01-15/II-1/more_volumes.csv").touch()
    done = mhhs("audit", market.folder, "--results", out)
    assert done.status == 1 and f"{SF}/manifest.json is missing" in done.out
    assert "more_volumes.csv was not reproduced" in done.out


def test_own_notes_and_input_for_other_days_do_not_matter(settled, market, mhhs):
    out = settled()
    (out / "notes.txt").touch()
    market.shape("0.3", day=date(2025, 1, 16))
    assert mhhs("audit", market.written(), "--results", out).status == 0


def test_failed_and_annual_runs_are_confirmed_as_published(settled, market, mhhs):
    market.run("AC")
    market.run("SF", date(2025, 1, 16))
    done = mhhs("audit", market.folder, "--results", settled())
    assert done.status == 0 and "2025-01-16/SF-1  confirmed  failed, as published" in done.out
    assert "2025-01-15/AC-1  confirmed  completed" in done.out
    assert mhhs("audit", market.folder, "--run", "2025-01-16").status == 1


@pytest.mark.parametrize("recorded", [True, False], ids=["recorded", "as release 0.1 wrote them"])
def test_the_options_come_from_the_results(settled, market, mhhs, recorded):
    market.tables.pop("load_shapes")
    out = settled("--derive-load-shapes", "--day", "2025-01-16", "--parquet")
    if not recorded:
        files = json.loads((out / ".mhhs-output").read_text())["files"]
        (out / ".mhhs-output").write_text(json.dumps({"version": 1, "files": files}))
    done = mhhs("audit", market.folder, "--results", out)
    assert (done.status, done.out.count("confirmed")) == (0, 3)


def test_options_for_reading_come_from_the_results(settled, market, mhhs):
    market.send(market.meter(), "much", periods=[1])
    out = settled("--skip-bad-rows")
    assert mhhs("audit", market.folder, "--results", out).status == 0


def test_a_folder_that_is_no_settlement_is_refused(settled, market, mhhs, tmp_path):
    for results in (market.written(), tmp_path / "absent"):
        done = mhhs("audit", market.folder, "--results", results)
        assert done.status == 2 and "is not the output of mhhs settle" in done.err
