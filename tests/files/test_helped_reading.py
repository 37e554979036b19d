"""Many small tables give the same rows and remarks whether or not helpers read them."""

from contextlib import closing

import polars as pl
import pytest

from mhhs.formats.folder import Folder, sources, summary
from mhhs.formats.folder.file_rows import FileToRead
from mhhs.formats.read_options import ReadOptions
from mhhs.formats.tables import TableOptions
from mhhs.generator.folder import write_folder
from mhhs.generator.portfolio import Portfolio
from mhhs.processes import Team

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def team():
    with closing(Team(2)) as shared:
        yield shared


@pytest.fixture
def folder(tmp_path):
    write_folder(Portfolio(20, days=4), tmp_path)
    return tmp_path


@pytest.fixture
def read_here(monkeypatch):
    """The names of the files that no helper read."""
    names, rows = [], FileToRead.rows
    monkeypatch.setattr(sources, "MANY_SMALL_FILES", 2)
    monkeypatch.setattr(FileToRead, "rows", lambda file, *more: names.append(file.entry.name) or rows(file, *more))
    return names


def edit(path, **columns):
    pl.read_csv(path, infer_schema=False).with_columns(**columns).write_csv(path)


def in_line_2(text, column):
    return pl.when(pl.int_range(pl.len()) == 0).then(pl.lit(text)).otherwise(column)


def played(read):
    return [(step.name, step.frame.schema, step.frame.rows()) for step in read.steps()]


def test_remarks_and_options_pass_through_a_helper(folder, team, read_here):
    edit(folder / "readings/000001.csv", kwh=in_line_2("0.0004", "kwh"), import_note=pl.lit("x"))
    edit(folder / "readings/000002.csv", kwh=in_line_2("", "kwh"))
    edit(folder / "line_loss_factors/000001.csv", settlement_day=pl.lit("01/15/2025"))
    options = ReadOptions(table=TableOptions(dates="month-first"))
    helped = Folder(folder, options, team=team)
    assert (read_here, helped.summary.rounded_kwh, helped.summary.blank_kwh) == ([], 1, 1)
    assert "import_note" in " ".join(helped.summary.warnings)
    alone = Folder(folder, options)
    assert (helped.summary, played(helped)) == (alone.summary, played(alone))


def test_a_faulty_or_large_file_is_read_in_its_turn(folder, team, read_here, monkeypatch):
    edit(folder / "readings/000002.csv", kwh=in_line_2("much", "kwh"))
    (folder / "load_shapes/000003.csv").write_text("no header\n")
    edit(folder / "readings/000003.csv", padding=pl.lit("x" * 2000))
    monkeypatch.setattr(sources, "_SMALL_FILE_BYTES", (folder / "readings/000003.csv").stat().st_size - 1)
    helped = Folder(folder, ReadOptions(skip_bad_rows=True), team=team)
    assert read_here == ["load_shapes/000003.csv", "readings/000002.csv", "readings/000003.csv"]
    assert [(row.file, row.place) for row in helped.summary.skipped] == [("readings/000002.csv", "line 2")]
    alone = Folder(folder, ReadOptions(skip_bad_rows=True))
    assert (helped.summary, played(helped)) == (alone.summary, played(alone))


def test_reading_stops_at_the_same_place_when_there_are_enough_bad_rows(folder, team, read_here, monkeypatch):
    monkeypatch.setattr(summary, "ENOUGH_BAD_ROWS", 2)
    for name in ("000001", "000002", "000003"):
        edit(folder / f"readings/{name}.csv", kwh=in_line_2("much", "kwh"))
    helped = Folder(folder, ReadOptions(), team=team)
    assert helped.summary.skipped_rows == 2
    assert helped.summary == Folder(folder, ReadOptions()).summary
