import copy
import io
import json
import random

import fastavro
import pytest

from mhhs.errors import InputError
from mhhs.formats import catalogue
from mhhs.formats.avro.framing import SCHEMAS_VARIABLE, own_schema
from mhhs.formats.avro.reading import read_avro
from mhhs.formats.avro.schemas import Schema, incompatibilities
from mhhs.formats.limits import UnusableMessageError
from mhhs.formats.messages import decode
from tests.messages.release_schemas import unreleased
from tests.messages.samples import AVRO_TOPICS, body, header, random_value, reading

READING = catalogue.avro_schema("readings")


def changed(*, without=(), added=(), **types):
    schema = copy.deepcopy(READING)
    kept = [field for field in schema["fields"] if field["name"] not in without]
    fields = [{"name": f["name"], "type": types[f["name"]]} if f["name"] in types else f for f in kept]
    return schema | {"fields": [*added, *fields]}


@pytest.fixture
def sent_with(tmp_path, monkeypatch):
    def send(schema, record):
        (tmp_path / "theirs.avsc").write_text(json.dumps(schema))
        monkeypatch.setenv(SCHEMAS_VARIABLE, str(tmp_path))
        return decode("readings", [header(schema) + body(schema, record)])

    return send


def test_every_schema_is_recorded_as_released():
    names = [schema["name"] for schema in unreleased()]
    assert not names, "run: python -m tests.messages.contract"


@pytest.mark.parametrize("name", AVRO_TOPICS)
def test_each_schema_and_its_released_versions_can_read_each_other(name):
    present = own_schema(name).type
    versions = [Schema(schema).type for schema in catalogue.released_schemas() if schema["name"] == present.name]
    assert versions
    for version in versions:
        assert [*incompatibilities(present, version), *incompatibilities(version, present)] == []


def test_an_older_version_is_read_with_defaults_for_what_it_lacks(sent_with):
    decoded = sent_with(changed(without=("event", "dispute_id")), reading([7]))
    assert decoded.frame.to_dicts() == [reading([7])]


def test_a_newer_version_is_read_without_what_it_adds(sent_with):
    extras = {
        "volts": ("double", 230.5),
        "tags": ({"type": "map", "values": ["null", "float", "boolean"]}, {"a": None, "b": True, "c": 1.5}),
        "kind": ({"type": "enum", "name": "Kind", "symbols": ["X", "Y"]}, "Y"),
        "other_kind": ("mhhs.Kind", "X"),
        "serial": ({"type": "fixed", "name": "Serial", "size": 3}, b"abc"),
    }
    schema = changed(added=[{"name": name, "type": kind} for name, (kind, _) in extras.items()])
    decoded = sent_with(schema, reading([7]) | {name: value for name, (_, value) in extras.items()})
    assert decoded.frame.to_dicts() == [reading([7])]


def test_another_version_is_read_in_columns_as_fastavro_resolves_it(sent_with):
    note = {
        "type": "record",
        "name": "Note",
        "fields": [{"name": "tags", "type": {"type": "array", "items": "string"}}],
    }
    added = [{"name": "note", "type": ["null", note]}, {"name": "checked", "type": "boolean"}]
    schema = changed(without=("event", "sender"), added=added, quantity="string")
    span = schema["fields"][-1]["type"]["items"]["fields"]
    span[:] = [{"name": "volts", "type": "int"}, *span[:-1], {"name": "wh", "type": {"type": "array", "items": "int"}}]
    sent_with(schema, random_value(random.Random(0), schema))
    assert Schema(schema).type.is_columnar

    chance = random.Random(1)
    bodies = [body(schema, random_value(chance, schema)) for _ in range(200)]
    decoded = read_avro("readings", [header(schema) + one for one in bodies], header(schema), None)
    assert decoded.frame.to_dicts() == [fastavro.schemaless_reader(io.BytesIO(one), schema, READING) for one in bodies]


def test_a_union_may_be_in_the_other_order_or_be_no_union(sent_with):
    decoded = sent_with(changed(sender=["string", "null"], quantity="string"), reading([7]))
    assert decoded.frame.to_dicts() == [reading([7])]


@pytest.mark.parametrize(
    ("schema", "record", "cause"),
    [
        (changed(without=("mpan",)), {}, "mpan is missing"),
        (changed(mpan="long"), {"mpan": 1}, "mpan is long where string"),
        (changed(mpan=["null", "string"]), {}, "mpan is null where string"),
        (changed(sent_at={"type": "long", "logicalType": "timestamp-millis"}), {}, "timestamp-millis where"),
    ],
)
def test_an_incompatible_version_is_a_dead_letter(sent_with, schema, record, cause):
    decoded = sent_with(schema, reading([7]) | record)
    assert decoded.frame.is_empty()
    assert cause in decoded.dead[0][1]


def test_a_schema_that_holds_itself_is_refused():
    with pytest.raises(UnusableMessageError, match="over 32 levels"):
        Schema(changed(added=[{"name": "previous", "type": ["null", "mhhs.Reading"]}]))


def test_a_broken_schema_file_stops_the_reader_and_kills_no_message(tmp_path, monkeypatch):
    (tmp_path / "broken.avsc").write_text('{"type": "record"')
    monkeypatch.setenv(SCHEMAS_VARIABLE, str(tmp_path))
    with pytest.raises(InputError, match=r"broken\.avsc"):
        decode("readings", [b"\xc3\x01" + bytes(20)])
