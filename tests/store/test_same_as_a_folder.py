"""Deliveries in time order give the bytes of the whole folder, which tests/streaming holds Kafka to."""

import json

import pytest

from tests.stack.cases import CASES, assert_settled_as_expected
from tests.store.deliveries import deliveries_of

POSITIONS = ("inputs", "cut", "standing_version")


def files_of(out):
    tables = {str(file.relative_to(out)): file.read_bytes() for file in out.rglob("*.csv")}
    manifests = {str(file.relative_to(out)): json.loads(file.read_text()) for file in out.rglob("manifest.json")}
    return tables | {name: manifest | dict.fromkeys(POSITIONS) for name, manifest in manifests.items()}


@pytest.mark.slow
def test_a_case_that_comes_a_run_at_a_time_gives_the_same_files(mhhs, tmp_path):
    case, store = CASES / "autumn", tmp_path / "ours"
    for _ in deliveries_of(case / "input", tmp_path / "inbox"):
        assert mhhs("settle", tmp_path / "inbox", "--store", store, "--out", tmp_path / "daily").status == 0
    mhhs("settle", case / "input", "--out", tmp_path / "whole")
    assert_settled_as_expected(case, tmp_path / "daily")
    assert files_of(tmp_path / "daily") == files_of(tmp_path / "whole")
    assert mhhs("audit", "--store", store, "--results", tmp_path / "daily").status == 0
