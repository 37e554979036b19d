import subprocess
import sys
from collections import Counter
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from mhhs.errors import InputError
from mhhs.formats.catalogue import row_schema
from mhhs.formats.validation import normalised
from mhhs.generator.folder import write_folder
from mhhs.generator.meters import Meters
from mhhs.generator.portfolio import MOST_METERS, Portfolio
from tests.generator import steps

pytestmark = pytest.mark.slow


def batches(portfolio, name):
    return pl.concat(step.frame for step in steps.history(portfolio) if step.name == name)


def generate(*arguments):
    return subprocess.run(
        [sys.executable, "-m", "mhhs", "generate", *map(str, arguments)], capture_output=True, text=True
    )


def test_the_seed_decides_the_data_and_the_batch_size_does_not():
    portfolio = Portfolio(500, disconnected=40)
    for name in ("registrations", "readings", "disconnections"):
        assert batches(portfolio, name).equals(batches(replace(portfolio, batch_meters=37), name))
        assert not batches(portfolio, name).equals(batches(replace(portfolio, seed=2), name))


def test_every_batch_is_valid_input_in_its_schema():
    for step in steps.history(Portfolio(3000, days=2, runs=("II", "RF"), disconnected=1000)):
        assert step.frame.schema == row_schema(step.name)
        assert normalised(step.name, step.frame)[1].is_empty()


def test_mpans_are_distinct_and_have_the_right_check_digit():
    numbers = np.r_[0:2000, MOST_METERS - 2000 : MOST_METERS]
    mpans = Meters(Portfolio(MOST_METERS), numbers).mpans().to_list()
    assert len(set(mpans)) == 4000
    for mpan in mpans:
        primes = (3, 5, 7, 13, 17, 19, 23, 29, 31, 37, 41, 43)
        assert (
            int(mpan[12:]) == sum(int(digit) * prime for digit, prime in zip(mpan[:12], primes, strict=True)) % 11 % 10
        )


def test_the_load_is_like_the_market():
    portfolio = Portfolio(50_000)
    registered = batches(portfolio, "registrations").drop_nulls("status")
    suppliers = registered["supplier"].value_counts()["count"]
    assert (registered["gsp_group"].n_unique(), len(suppliers)) == (14, 60)
    assert suppliers.max() > 500 * suppliers.min()
    assert registered["llf_id"].n_unique() > 300
    sent = Counter(batches(portfolio, "readings")["mpan"])
    counts = Counter(sent[mpan] for mpan in registered.filter(status="E")["mpan"])
    assert counts[0] / counts.total() == pytest.approx(0.02, abs=0.003)
    assert counts[2] / counts.total() == pytest.approx(0.04, abs=0.003)


def test_exactly_the_number_asked_for_are_disconnected():
    notice = batches(Portfolio(30_000, disconnected=10_001), "disconnections")
    assert notice.select("part", "parts").rows() == [(1, 2), (2, 2)]
    assert notice["rows"].explode().struct["mpan"].n_unique() == 10_001


def test_csv_and_parquet_hold_the_same_readings(tmp_path):
    for file_format in ("csv", "parquet"):
        write_folder(Portfolio(200), tmp_path / file_format, file_format)
    from_parquet = pl.read_parquet(tmp_path / "parquet/readings")
    assert pl.read_csv(tmp_path / "csv/readings/*.csv", schema=from_parquet.schema).equals(from_parquet)


def test_an_interrupted_folder_is_left_empty(tmp_path):
    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_folder(Portfolio(10), tmp_path, advance=interrupt)
    assert list(tmp_path.iterdir()) == []


def test_a_folder_too_large_for_the_disk_is_refused_at_once(tmp_path):
    with pytest.raises(InputError, match="GB are free"):
        write_folder(Portfolio(MOST_METERS, days=1000), tmp_path / "new")
    assert list(tmp_path.iterdir()) == []


def test_the_command_makes_a_run_of_each_day(tmp_path):
    assert generate(tmp_path, "--meters", 1, "--day", "2025-10-25", "--days", 2, "--run", "r1").returncode == 0
    calendar = pl.read_csv(tmp_path / "calendar.csv")
    assert calendar.select("settlement_day", "run").rows() == [("2025-10-25", "R1"), ("2025-10-26", "R1")]


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [(("--meters", 0), "number of meters is 0"), (("--run", "R9"), "not a run type"), ((), "not an empty folder")],
)
def test_the_command_refuses_a_mistake_and_touches_nothing(tmp_path, arguments, complaint):
    (tmp_path / "readings.csv").write_text("mine")
    refused = generate(tmp_path, *arguments)
    assert refused.returncode == 2
    assert complaint in refused.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
