import subprocess
import sys

import pytest

from tests.asking.two_days import LATE
from tests.market import ACTUAL

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("question", "figure"),
    [
        (f"explain --run 2025-01-15/SF --mpan {LATE}", "12.000 kWh"),
        (f"explain --day 2025-01-15 --now --mpan {LATE}", "14.400 kWh"),
        (f"explain --run 2025-01-15/RF --bm-unit 2__CALFA000 --class {ACTUAL}-C --period 1", "0.000400"),
        ("diff 2025-01-15/SF RF --folder", "0.002400"),
        ("audit", "2025-01-15/RF-1  confirmed"),
        (f"consumption --run 2025-02-01 --mpan {LATE}", ",0.200"),
        ("annual-consumption --day 2025-02-01", LATE),
    ],
)
def test_a_store_answers_as_the_folder_does(mhhs, places, monkeypatch, question, figure):
    of_folder = mhhs(*question.split(), places / "input").out
    assert figure in of_folder
    assert mhhs(*question.removesuffix("--folder").split(), "--store", places / "store").out == of_folder
    monkeypatch.setenv("MHHS_STORE", str(places / "store"))
    assert mhhs(*question.removesuffix("--folder").split()).out == of_folder


def test_an_answer_is_not_saved_within_a_store(mhhs, places):
    out = places / "store/results/runs.parquet"
    refused = mhhs("consumption", "--run", "2025-02-01", "--store", places / "store", "--out", out)
    assert refused.status == 2 and "is within the store" in refused.err


def test_an_explanation_imports_none_of_the_slow_libraries(places):
    question = ["explain", "--store", places / "store", "--run", "2025-02-01", "--mpan", LATE]
    done = subprocess.run([sys.executable, "-X", "importtime", "-m", "mhhs", *question], capture_output=True, text=True)
    imported = {line.split()[-1] for line in done.stderr.splitlines()}
    assert done.returncode == 0 and "polars" in imported
    assert not imported & {"confluent_kafka", "duckdb", "faust", "holidays", "jinja2", "redis"}
