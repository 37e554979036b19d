"""On the autumn case, each answer is checked against the published files."""

import csv
import random
from collections import Counter
from decimal import Decimal

import polars as pl
import pytest

from mhhs.analysis import audit, consumption, diff
from mhhs.analysis.explain_cell import Cell, explain_cell
from mhhs.analysis.explain_mpan import explain_mpan
from mhhs.analysis.source import RunPattern
from mhhs.formats.folder import read_folder
from mhhs.formats.output import flat_table
from mhhs.local import Engine
from tests.stack.cases import CASES

pytestmark = pytest.mark.slow

CASE = CASES / "autumn"


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    with Engine.new(tmp_path_factory.mktemp("ledger"), partitions=2) as engine:
        for step in read_folder(CASE / "input").steps():
            list(engine.play(step))
        yield engine.source()


def run(source, name):
    return source.run(RunPattern.of(f"2025-10-26/{name}"))


def published(name, file="bm_unit_volumes"):
    with (CASE / "expected/2025-10-26" / name / f"{file}.csv").open() as text:
        return [
            row | {"wh": int(Decimal(row["mwh"]) * 10**6), "period": int(row["period"])} for row in csv.DictReader(text)
        ]


@pytest.mark.parametrize(
    ("name", "file"), [("II-1", "bm_unit_volumes"), ("DF-1", "bm_unit_volumes"), ("SF-1", "dde_volumes")]
)
def test_the_mpans_behind_a_cell_sum_to_it_largest_first(source, name, file):
    for row in random.Random(1).sample([row for row in published(name, file) if row["wh"]], 12):
        [figure] = explain_cell(
            run(source, name), Cell(row["bm_unit"], row["ccc_id"], row["period"], row.get("event_id"))
        )
        assert (figure.wh, figure.component) == (row["wh"], row["component"])
        assert len(figure.rows) == int(row.get("mpan_count", len(figure.rows)))
        assert figure.rows["share"].abs().is_sorted(descending=True)


def test_every_mpans_explanation_and_its_consumption_sum_to_every_cell_of_an_earlier_run(source):
    as_of = run(source, "SF-1")
    by_class = flat_table("mpan_consumption", pl.concat(consumption.by_class(as_of, []))).filter(component="C")
    explained, listed = Counter(), Counter()
    for mpan in by_class["mpan"].unique():
        for *cell, wh in (
            explain_mpan(as_of, mpan).periods.select("bm_unit", "consumption_class", "period", "wh").drop_nulls().rows()
        ):
            explained[tuple(cell)] += wh
    for *cell, kwh in by_class.select("bm_unit", "ccc_id", "period", "kwh").rows():
        listed[tuple(cell)] += int(kwh * 1000)
    cells = {(r["bm_unit"], r["ccc_id"], r["period"]): r["wh"] for r in published("SF-1") if r["component"] == "C"}
    assert dict(explained) == dict(listed) == cells


@pytest.mark.parametrize(("first", "second"), [("II-1", "DF-1"), ("RF-1", "SF-1")])
def test_the_causes_account_for_every_watt_hour_between_two_runs(source, first, second):
    change = Counter()
    for name, sign in ((first, -1), (second, 1)):
        for row in published(name):
            change[tuple(row[key] for key in diff.CELL)] += sign * row["wh"]
    moved = diff.movement(run(source, first), run(source, second))
    accounted = Counter(
        {tuple(row[key] for key in diff.CELL): sum(row[c] for c in diff.CAUSES) for row in moved.to_dicts()}
    )
    assert accounted == change and any(change.values())


def test_audit_confirms_every_run(source):
    assert [audit.audit(source.as_of(each)).confirmed for each in source.manifests()] == [True] * 6
