"""Which files of an inbox a store reads again."""

import gzip

import pytest

from mhhs.store import inbox


def test_a_file_that_was_filed_away_is_not_read_again_and_a_changed_one_is(analyst):
    analyst.market.meter("1")
    analyst.settle()
    (analyst.inbox / "readings").mkdir()
    moved = (analyst.inbox / "readings-01.csv").rename(analyst.inbox / "readings/january.csv")
    assert "Nothing new" in analyst.settle().out
    moved.write_text(moved.read_text().replace(",1,30", ",2,30"))
    analyst.settle()
    assert analyst.runs()[-1] == ("2025-01-15/SF-2", "0.096000")


def test_the_same_bytes_in_another_partition_are_other_rows(analyst):
    first, second = analyst.market.meter("1"), analyst.market.meter("1")
    analyst.settle()
    (folder := analyst.inbox / "readings" / f"mpan={first}").mkdir(parents=True)
    (folder / "a.csv").write_text("period_end,kwh,sent_at\n2025-01-15T00:30Z,2,2026-07-01T00:00Z\n")
    analyst.settle()
    folder = folder.rename(folder.with_name(f"mpan={second}"))
    analyst.settle()
    assert [mwh for _, mwh in analyst.runs()] == ["0.096000", "0.097000", "0.098000"]
    (folder / "a.csv").rename(folder / "b.csv")
    assert "Nothing new" in analyst.settle().out


def corrected(analyst, save_first=lambda path: path):
    """Readings with no time, and then their correction. Returns the first file."""
    mpan = analyst.market.meter()
    analyst.settle()
    analyst.market.send(mpan, "1", sent_at=None, received_at=None)
    analyst.arrive()
    first = save_first(analyst.inbox / "readings-02.csv")
    analyst.settle()
    analyst.market.send(mpan, "2", sent_at=None, received_at=None)
    analyst.settle()
    assert [mwh for _, mwh in analyst.runs()] == ["0.048000", "0.096000"]
    return first


def zipped(path):
    path.write_bytes(gzip.compress(path.read_bytes(), mtime=1))
    return path.rename(f"{path}.gz")


def unzipped(path):
    path.write_bytes(gzip.decompress(path.read_bytes()))
    return path.rename(path.with_suffix(""))


def zipped_again(path):
    path.write_bytes(gzip.compress(gzip.decompress(path.read_bytes()), mtime=2))


@pytest.mark.parametrize(("first", "then"), [(lambda path: path, zipped), (zipped, unzipped), (zipped, zipped_again)])
def test_zipping_or_unzipping_an_old_file_does_not_undo_its_correction(analyst, first, then):
    then(corrected(analyst, first))
    assert "Nothing new" in analyst.settle().out


def test_a_gzipped_file_that_was_recorded_by_its_own_bytes_is_still_known(analyst, monkeypatch):
    with monkeypatch.context() as as_earlier_releases:
        as_earlier_releases.setattr(inbox, "_unzipped_digest", lambda entry: None)
        first = corrected(analyst, zipped)
    first.touch()
    assert "Nothing new" in analyst.settle().out
    first.rename(first.with_name("readings-old.csv.gz"))
    assert "Nothing new" in analyst.settle().out


def test_a_damaged_gzip_file_is_refused_by_its_name(analyst):
    first = zipped(corrected(analyst))
    first.write_bytes(first.read_bytes()[:-9])
    done = analyst.settle()
    assert done.status == 2 and "readings-02.csv.gz: is damaged" in done.err


def test_a_changed_file_is_said_to_overrule_only_those_that_came_after_it(analyst):
    first = corrected(analyst)
    first.write_text(first.read_text() + "\n")
    said = " ".join(analyst.settle().out.split())
    assert "readings-02.csv has changed" in said and "have come since, as in readings-04.csv." in said
    assert analyst.runs()[-1][1] == "0.048000"
    first.write_text(first.read_text() + "\n")
    assert "has changed" not in analyst.settle().out


def test_many_moved_files_do_not_hide_a_warning(analyst, monkeypatch):
    monkeypatch.setattr(inbox, "_MOST_TOLD", 1)
    first = corrected(analyst)
    first.write_text(first.read_text() + "\n")
    zipped(analyst.inbox / "readings-04.csv").rename(analyst.inbox / "readings-00.csv.gz")
    said = " ".join(analyst.settle().out.split())
    assert "readings-02.csv has changed" in said and "readings-00.csv.gz has the same content" in said


def test_a_file_that_is_renamed_for_another_table_is_read_as_that(analyst):
    analyst.market.meter("1")
    (misnamed := analyst.inbox / "trading_units.csv").write_text(
        "gsp_group,settlement_day,period,mwh\n_C,2025-01-15,1,1"
    )
    analyst.settle()
    misnamed.rename(analyst.inbox / "group_take.csv")
    assert "brought 1 file: group_take.csv" in analyst.settle().out
