"""A delivery through `kill -9`, a full disk, a second writer and readers."""

import signal
import subprocess
import sys

import pytest

from mhhs.analysis.audit import audit
from mhhs.analysis.source import RunPattern
from mhhs.store import Store

BEFORE = [("2025-01-15/SF-1", "0.048000")]
AFTER = [*BEFORE, ("2025-01-15/SF-2", "0.096000")]

KILLED_AT = """
import os, signal
from mhhs.store import database, results, store
def die(*_, **__):
    os.kill(os.getpid(), signal.SIGKILL)
{} = die
"""
FILES_UP_TO = """
import resource
resource.setrlimit(resource.RLIMIT_FSIZE, ({0}, {0}))
"""


@pytest.fixture
def revised(analyst):
    """A store of one run, whose inbox has a revision."""
    mpan = analyst.market.meter("1")
    analyst.settle()
    analyst.market.send(mpan, "2")
    analyst.arrive()
    return analyst


def settle_after(trouble, analyst):
    script = f"from mhhs.cli import main\n{trouble}\nmain()"
    command = [sys.executable, "-B", "-c", script, "settle", analyst.inbox, "--store", analyst.store]
    return subprocess.run(command, capture_output=True, text=True)


def result_files(analyst):
    return sorted(file.name for file in (analyst.store / "results/bm_unit_volumes").iterdir())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("step", "held"),
    [("database.Database.commit", BEFORE), ("results.StoredResults.end", AFTER)],
    ids=["before", "after"],
)
def test_a_writer_that_is_killed_at_its_commit_leaves_all_of_the_delivery_or_none(revised, mhhs, step, held):
    assert settle_after(KILLED_AT.format(step), revised).returncode == -signal.SIGKILL
    assert revised.runs() == held and mhhs("audit", "--store", revised.store).status == 0
    assert revised.settle().status == 0
    assert revised.runs() == AFTER and result_files(revised) == ["2025-01-15_SF-1.parquet", "2025-01-15_SF-2.parquet"]


@pytest.mark.slow
@pytest.mark.parametrize("most_bytes", [2_000, 40_000], ids=["in the results", "in the database"])
def test_a_full_disk_is_a_clear_error_and_leaves_the_store_as_it_was(revised, most_bytes):
    done = settle_after(FILES_UP_TO.format(most_bytes), revised)
    assert done.returncode > 1 and str(revised.store) in done.stderr and "Traceback" not in done.stderr
    assert revised.runs() == BEFORE and result_files(revised) == ["2025-01-15_SF-1.parquet"]
    revised.settle()
    assert revised.runs() == AFTER


def test_a_second_writer_is_told_to_wait_and_questions_are_answered(revised, mhhs):
    with Store.writing(revised.store):
        done = revised.settle()
        assert done.status == 2 and "another command is writing" in done.err
        assert mhhs("audit", "--store", revised.store).status == 0


def test_a_question_that_began_before_a_delivery_sees_the_store_as_it_was(revised):
    with Store.reading(revised.store) as store:
        revised.settle()
        run = store.source().run(RunPattern.of("2025-01-15"))
        assert run.run.key == "2025-01-15/SF-1" and audit(run).confirmed
    assert revised.runs() == AFTER
