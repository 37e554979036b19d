"""Standard output in an encoding that lacks some of the user's letters, as when Windows redirects it."""

import os
import subprocess
import sys

import pytest


@pytest.mark.slow
@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_a_letter_that_cannot_be_printed_is_spelt_out(market, tmp_path, encoding):
    market.meter("1", supplier="ŁODZ")
    command = [sys.executable, "-m", "mhhs", "settle", market.written(), "--out", tmp_path / "out"]
    done = subprocess.run(command, env=os.environ | {"PYTHONIOENCODING": encoding}, capture_output=True)
    assert done.returncode == 0
    assert rb"\u0141ODZ" in done.stdout
