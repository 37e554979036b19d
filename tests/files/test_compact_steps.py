"""Intake is given a folder's steps as they wait, and a stack is given them as a topic has them."""

import numpy as np
import pytest

from mhhs import blocks
from mhhs.formats.catalogue import frame_schema
from mhhs.formats.folder import read_folder
from mhhs.formats.history import CompactStep, as_sent
from mhhs.intake import Intake
from tests.files.folders import CASES, MPAN, REGISTRATIONS, read, write

LOW_MPAN = "0000000012345"


def odd_folder(path):
    readings = [
        "mpan,period_end,kwh,quality,quantity,sender,event,dispute_id",
        f"{MPAN},2025-01-15T00:30:00Z,1,,,,,",
        f"{LOW_MPAN},2025-01-15T00:30:00Z,-1,ODD,XX,1400000001,,D1",
        f"{LOW_MPAN},2025-01-15T01:00:00Z,70000,E2,AE,1400000002,,",
    ]
    registrations = [f"{REGISTRATIONS[0]},dispute_id", f"{REGISTRATIONS[1]},", f"{LOW_MPAN},2020-01-01,BETA,,,,,,,D1"]
    return read(write(path, readings=readings, registrations=registrations), ["2025-01-15"])


@pytest.fixture(params=["odd", "spring", "autumn"])
def compact_steps(request, tmp_path):
    folder = odd_folder(tmp_path) if request.param == "odd" else read_folder(CASES / request.param / "input")
    steps = [step for step in folder.steps(lambda step: step) if isinstance(step, CompactStep)]
    assert {step.name for step in steps} == {"readings", "registrations"}
    return steps


def test_a_step_as_sent_has_the_types_of_its_topic(compact_steps):
    for step in map(as_sent, compact_steps):
        assert step.frame.schema == frame_schema(step.name)
        assert set(step.frame["mpan"].str.len_chars()) == {13}


def test_intake_makes_the_same_blocks_of_either_form(compact_steps):
    def routed(step):
        found = Intake(3).routed(step.name, step.frame, np.zeros(len(step.frame), np.int64))
        return [(number, contents(block)) for number, block in found]

    def contents(block):
        stored = vars(blocks.decode(blocks.encode(block), type(block)))
        return {
            name: (it.schema, it.rows()) if hasattr(it, "rows") else np.asarray(it).tolist()
            for name, it in stored.items()
        }

    for step in compact_steps:
        assert routed(step) == routed(as_sent(step))
