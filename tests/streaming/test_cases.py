"""The reference cases, through real Kafka and two workers. The autumn case is in test_commands."""

import pytest

from tests.stack.cases import CASES, assert_settled_as_expected


def settle_through(rig, case):
    rig.start_workers(2)
    rig.mhhs("settle", case / "input", "--out", rig.folder / "out", "--kafka", rig.settings.kafka)
    assert_settled_as_expected(case, rig.folder / "out")


@pytest.mark.parametrize(("case", "partitions"), [("spring", 3), ("quarter-hours", 1)])
def test_a_case_gives_its_expected_files_whatever_the_partitions(new_rig, case, partitions):
    with new_rig(partitions) as rig:
        settle_through(rig, CASES / case)


def test_real_london_data_gives_its_expected_files(shared, rig):
    settle_through(rig, shared / "cases" / "london")
