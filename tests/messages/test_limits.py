import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on a process's data")
def test_messages_past_the_limits_are_refused_within_a_cap_on_memory_and_time():
    one_thread = {"POLARS_MAX_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "ARROW_DEFAULT_MEMORY_POOL": "system"}
    command = [sys.executable, "-m", "tests.messages.past_the_limits"]
    child = subprocess.run(command, cwd=Path(__file__).parents[2], env=os.environ | one_thread, capture_output=True)
    assert child.returncode == 0, child.stderr.decode()
    outcome = json.loads(child.stdout)
    expected = [
        *("1,000,000 is the most", "periods", "cut short", "cut short"),
        *("cut short", "too large", "cut short", "nested too deeply"),
        *("not a number of kWh", "not a number of kWh", "outside the years", "no payload"),
    ]
    assert outcome["used"] == 2
    for words, cause in zip(expected, outcome["causes"], strict=True):
        assert words in cause
