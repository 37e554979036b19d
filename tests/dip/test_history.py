import re
from datetime import datetime
from itertools import groupby
from operator import itemgetter
from pathlib import Path

import polars as pl
import pytest

import mhhs
from mhhs.formats.folder import read_folder
from mhhs.formats.history import Step
from mhhs.formats.messages import decode, encode
from mhhs.formats.output import OutputFolder
from mhhs.local import Engine
from tests.dip import sending as dip
from tests.dip import twins

pytestmark = pytest.mark.slow


def tables(out: Path) -> dict[str, str]:
    """Without the finding that only DIP messages give cause for."""
    texts = {path.relative_to(out).as_posix(): path.read_text() for path in out.rglob("*.csv")}
    return {name: re.sub(r"(?m)^undated_direction,.*\n", "", text) for name, text in texts.items()}


@pytest.fixture(scope="module")
def from_csv(tmp_path_factory):
    home = tmp_path_factory.mktemp("csv")
    mhhs.settle(twins.write_csv_twin(home / "in"), home / "out")
    found = tables(home / "out")
    assert len(found["2025-10-26/DF-1/bm_unit_volumes.csv"].splitlines()) > 2000
    return found


@pytest.fixture(scope="module")
def dip_twin(tmp_path_factory):
    return twins.write_dip_twin(tmp_path_factory.mktemp("dip") / "in")


def test_a_history_in_dip_files_gives_the_same_tables_as_in_csv(from_csv, dip_twin, tmp_path):
    settlement = mhhs.settle(dip_twin, tmp_path, dip=True)
    assert tables(tmp_path) == from_csv
    assert not any("stand-in" in note for note in settlement.notes), "the messages give each supplier's DIP id"


@pytest.mark.parametrize("as_avro", [False, True], ids=["DIP JSON", "Avro"])
def test_a_history_in_topic_messages_gives_the_same_tables_as_in_csv(from_csv, dip_twin, tmp_path, as_avro):
    def decoded(name, payloads):
        frame = decode(name, [dip.body(payload) for payload in payloads]).frame
        return Step(name, decode(name, encode(name, frame).values).frame if as_avro else frame)

    def due(payload):
        return datetime.fromisoformat(payload["CommonBlock"]["D0"]["transactionTimestamp"])

    folder = read_folder(dip_twin)
    steps = [step for step in folder.steps() if step.name not in (*twins.AS_DIP, "calendar")]
    steps.append(decoded("load_shapes", twins.load_shapes()))
    arrivals = [(due(one), 0, "registrations", one) for one in twins.registrations()]
    arrivals += [(due(one), 1, "readings", one) for one in twins.readings()]
    arrivals += [(entry["run_at"][0], 2, "calendar", entry) for entry in folder.runs.iter_slices(1)]
    for name, group in groupby(sorted(arrivals, key=itemgetter(0, 1)), itemgetter(2)):
        items = [item for *_, item in group]
        steps.append(Step(name, pl.concat(items)) if name == "calendar" else decoded(name, items))

    with Engine.new(tmp_path) as engine, OutputFolder(tmp_path / "out") as files:
        for step in steps:
            for output in engine.play(step):
                files.add(*output)
    assert tables(tmp_path / "out") == from_csv
