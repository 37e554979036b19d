"""DIP JSON and Confluent framing on the topics, in and out."""

import json
from datetime import datetime
from itertools import groupby
from operator import itemgetter

import polars as pl
import pytest

import mhhs
from mhhs.formats.folder import read_folder
from mhhs.streaming.client.publisher import Publisher
from mhhs.streaming.kafka.writer import RecordBatch, Writer
from tests.dip import sending as dip
from tests.dip import twins
from tests.dip.test_history import tables
from tests.messages.test_registry import mock_registry


@pytest.fixture(scope="module")
def registry_url():
    with mock_registry() as server:
        yield f"http://ann:s3cr%40t@127.0.0.1:{server.server_port}"


@pytest.fixture(scope="module")
def stack(new_rig, registry_url):
    """It has been sent registrations, readings and load shapes as DIP JSON, and the rest in Confluent framing."""
    with new_rig(dip=True, schema_registry=registry_url) as rig:
        rig.start_workers(1)
        folder = read_folder(twins.write_dip_twin(rig.folder / "dip"))
        publisher, writer = Publisher(rig.cluster, paced=True), Writer(rig.cluster)
        for step in folder.steps():
            if step.name not in (*twins.AS_DIP, "calendar"):
                publisher.publish(step.name, step.frame)
        writer.send([as_records("load_shapes", twins.load_shapes())])
        arrivals = [(due(one), 0, "registrations", one) for one in twins.registrations()]
        arrivals += [(due(one), 1, "readings", one) for one in twins.readings()]
        arrivals += [(entry["run_at"][0], 2, "calendar", entry) for entry in folder.runs.iter_slices(1)]
        for name, group in groupby(sorted(arrivals, key=itemgetter(0, 1)), itemgetter(2)):
            items = [item for *_, item in group]
            if name == "calendar":
                publisher.publish(name, pl.concat(items))
            else:
                writer.send([as_records(name, items)])
                rig.catch_up()
        rig.wait_until(lambda: len(rig.records("manifests")) == len(folder.runs))
        yield rig


def due(payload):
    return datetime.fromisoformat(payload["CommonBlock"]["D0"]["transactionTimestamp"])


def as_records(name, payloads):
    """With one key, which has nothing to do with any MPAN."""
    values = [dip.body(payload) for payload in payloads]
    return RecordBatch(name, [b"dip"] * len(values), values)


def test_the_history_gives_the_same_tables_as_it_does_in_csv(stack, tmp_path):
    mhhs.settle(twins.write_csv_twin(tmp_path / "in"), tmp_path / "out")
    assert len(from_csv := tables(tmp_path / "out")) > 60
    assert tables(stack.written_out()) == from_csv


def test_the_outputs_have_confluent_framing(stack):
    for name in ("bm_unit_volumes", "rejections", "manifests"):
        assert {record.value()[0] for record in stack.records(name)} == {0}


def test_dip_messages_go_out_keyed_by_recipient_and_interface(stack):
    keys = set()
    for record in stack.records("dip_out"):
        recipient, interface = record.key().decode().split("/")
        payloads = json.loads(record.value())
        assert len({tuple(each["payload"]["CommonBlock"]["A0"]["primaryRecipients"]) for each in payloads}) == 1, (
            recipient
        )
        keys.add(interface)
    assert keys >= {"IF-013", "IF-014", "REP-002", "REP-002A", "REP-002B", "REP-006"}


def test_no_log_shows_the_registrys_password(stack):
    assert stack.workers[0].says("has completed") and not stack.workers[0].says("s3cr")
