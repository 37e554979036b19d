import json
import subprocess
import sys

import pytest

from mhhs.errors import InputError, StoredDataError
from mhhs.formats.output import OutputFolder
from tests.output.batches import RUN_FOLDER, contents, manifest, write


@pytest.fixture
def out(tmp_path):
    return tmp_path / "results" / "out"


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def test_nothing_appears_until_all_is_written(out):
    with OutputFolder(out) as folder:
        folder.add(*manifest())
        (folder.path / "report.html").write_text("page")
        assert not out.exists()
    assert (out / "report.html").read_text() == "page"
    assert names(out.parent) == ["out"]


def test_an_error_leaves_the_earlier_output_as_it_was(out):
    write(out, manifest())
    before = contents(out.parent)
    with pytest.raises(KeyboardInterrupt), OutputFolder(out) as folder:
        folder.add(*manifest(run="R1"))
        raise KeyboardInterrupt
    assert contents(out.parent) == before


def test_what_a_killed_command_left_is_cleared_and_not_mixed_in(out):
    script = "import os, sys; from mhhs.formats.output import *; (OutputFolder(sys.argv[1]).__enter__().path / 'stale').touch(); os._exit(0)"  # noqa: E501
    subprocess.run([sys.executable, "-c", script, out], check=True)
    assert not out.exists()
    write(out, manifest())
    assert names(out.parent) == ["out"]
    assert "stale" not in names(out)


@pytest.mark.parametrize("theirs", [[], ["notes.txt"], [f"{RUN_FOLDER}/workings.xlsx", "input/readings.csv"]])
def test_a_new_settlement_replaces_the_earlier_one_and_spares_other_files(out, tmp_path, theirs):
    write(out, manifest(), parquet=True)
    for name in theirs:
        (out / name).parent.mkdir(exist_ok=True)
        (out / name).write_text("mine")
    write(out, manifest(run="R1"))
    write(tmp_path / "fresh", manifest(run="R1"))
    assert contents(out) == contents(tmp_path / "fresh") | dict.fromkeys(theirs, b"mine")
    assert (out / RUN_FOLDER).exists() == (len(theirs) == 2)


def test_a_file_added_while_settling_is_spared(out):
    write(out, manifest())
    with OutputFolder(out):
        (out / "notes.txt").write_text("mine")
    assert names(out) == [".mhhs-output", "dce_assessments.csv", "notes.txt", "rejections.csv"]


def test_the_working_folder_is_filled_rather_than_replaced(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    inode = tmp_path.stat().st_ino
    write(".", manifest())
    assert tmp_path.stat().st_ino == inode
    assert (tmp_path / RUN_FOLDER / "manifest.json").exists()


def test_a_link_to_a_folder_stays_a_link(tmp_path):
    (tmp_path / "real").mkdir()
    (tmp_path / "link").symlink_to("real")
    write(tmp_path / "link", manifest())
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "real" / "rejections.csv").exists()


@pytest.mark.parametrize(
    "name", ["rejections.csv", "2020-01-01/SF-1/manifest.json", f"{RUN_FOLDER}/defaults.csv", "2019-08-09"]
)
def test_a_file_that_is_not_ours_is_never_overwritten_or_passed_off_as_ours(out, name):
    (out / name).parent.mkdir(parents=True)
    (out / name).write_text("mine")
    with pytest.raises(InputError, match="is in the way"):
        write(out, manifest())
    assert contents(out) == {name: b"mine"}


def test_a_contents_file_cannot_reach_outside_its_folder(out):
    write(out)
    (precious := out.parent / "precious").write_text("mine")
    (out / "notes.txt").touch()
    listed = ["rejections.csv", "dce_assessments.csv", "../precious", str(precious)]
    (out / ".mhhs-output").write_text(json.dumps({"version": 1, "files": listed}))
    write(out)
    assert precious.exists()


def test_the_output_of_a_newer_release_is_refused(out):
    write(out)
    (out / ".mhhs-output").write_text('{"version": 2}')
    with pytest.raises(StoredDataError, match="newer release"):
        write(out)


def test_two_commands_cannot_write_one_folder_at_once(out):
    with OutputFolder(out) as first:
        first.add(*manifest())
        with pytest.raises(InputError, match="another command"):
            write(out)
    assert (out / RUN_FOLDER).exists()


def test_a_file_is_no_output_folder(tmp_path):
    (tmp_path / "out").touch()
    with pytest.raises(InputError, match="is a file"):
        write(tmp_path / "out")
