"""The generator's own totals are what settling its output gives."""

import subprocess
import sys
from collections import Counter, defaultdict
from datetime import date
from pathlib import Path

import polars as pl
import pytest

from mhhs.generator.portfolio import Portfolio
from mhhs.local import Engine
from tests.generator import steps
from tests.generator.totals import expected_totals


def supplier_wh(report):
    totals = Counter()
    for supplier, periods in report.filter(component="C").select("supplier", "periods").rows():
        totals[supplier] += sum(period["wh"] for period in periods)
    return +totals


@pytest.mark.parametrize(
    "first_day", [date(2025, 10, 25), date(2025, 4, 5)], ids=["an event on a long day", "a short reference day"]
)
def test_batches_settle_to_the_expected_totals(first_day, tmp_path):
    portfolio = Portfolio(3000, first_day, days=2, runs=("II", "SF"), disconnected=1500)
    outputs = defaultdict(list)
    with Engine.new(tmp_path) as engine:
        for step in steps.history(portfolio):
            for name, batch in engine.play(step):
                outputs[name].append(batch)
    reports = {name: pl.concat(batches) for name, batches in outputs.items()}
    assert reports["dce_assessments"]["outcome"][-1] == "settle"
    for day in portfolio.settled_days:
        expected, run = expected_totals(portfolio, day), {"settlement_day": day.date, "run": "SF"}
        assert supplier_wh(reports["bm_unit_volumes"].filter(**run)) == expected.supplier_wh
        assert supplier_wh(reports["bm_unit_volumes"].filter(**run | {"run": "II"})) != expected.supplier_wh
        assert supplier_wh(reports["dde_volumes"].filter(**run)).total() == expected.disconnection_wh
        assert reports["defaults"].filter(**run)["periods"].list.len().sum() == expected.defaulted_values
        rejections = reports["rejections"].filter(settlement_day=day.date)
        assert rejections["periods"].list.len().sum() == expected.rejected_values > 0
    assert expected.disconnection_wh > 0


@pytest.mark.slow
def test_a_folder_gives_the_expected_totals_in_mhhs_and_in_duckdb(tmp_path):
    """The benchmark fails on a wrong total."""
    options = ["csv", "--meters", "1500", "--repeats", "1", "--work", tmp_path, "--out", tmp_path / "figures.json"]
    done = subprocess.run(
        [sys.executable, "-m", "bench", *options], cwd=Path(__file__).parents[2], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["figures.json"]
