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
from mhhs.formats.avro.resolution import in_columns, incompatibilities
from mhhs.formats.avro.schemas import Schema
from mhhs.formats.limits import UnusableMessageError
from mhhs.formats.messages import decode
from tests.messages.release_schemas import unreleased
from tests.messages.samples import AVRO_TOPICS, MPAN, NOON, body, header, random_value, reading, written

READING = catalogue.avro_schema("readings")
NOON_MS = int(NOON.timestamp()) * 1000


def logical(kind, name, **attributes):
    return {"type": kind, "logicalType": name, **attributes}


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
    "extra", [(), ({"name": "volts", "type": "double", "default": 0.0},)], ids=["columns", "singly"]
)
@pytest.mark.parametrize(
    ("types", "record"),
    [
        ({"mpan": ["null", "string"]}, {}),
        ({"mpan": ["string", "null"], "event": ["null", "string"]}, {}),
        ({"spans": ["null", READING["fields"][-1]["type"]]}, {}),
        ({"mpan": "bytes"}, {"mpan": MPAN.encode()}),
        ({"mpan": logical("string", "mpan-core"), "dispute_id": [logical("string", "uuid"), "null"]}, {}),
        ({"sent_at": logical("long", "timestamp-millis")}, {"sent_at": NOON_MS}),
        ({"sent_at": [logical("long", "timestamp-millis"), "null"]}, {"sent_at": NOON_MS}),
        ({"sent_at": logical("long", "timestamp-nanos")}, {"sent_at": NOON_MS * 10**6 + 999}),
        ({"sent_at": "long"}, {"sent_at": NOON_MS * 1000}),
    ],
)
def test_what_avro_can_resolve_is_accepted(sent_with, types, record, extra):
    schema, expected = changed(added=extra, **types), reading([7], sent_at=NOON)
    decoded = sent_with(schema, expected | record)
    assert (decoded.dead, decoded.frame.to_dicts()) == ([], [expected])
    assert bool(in_columns(own_schema("readings").type, Schema(schema).type)) != bool(extra)


def test_only_the_branch_that_a_message_holds_must_fit(sent_with):
    decoded = sent_with(changed(mpan=["long", "string"], sender=["null", "double", "bytes"]), reading([7], sender=None))
    assert decoded.frame.to_dicts() == [reading([7], sender=None)]


def test_a_null_where_a_value_is_needed_kills_only_its_own_message(sent_with):
    schema = changed()
    schema["fields"][-1]["type"]["items"]["fields"][-1]["type"]["items"] = ["null", "int"]
    sent_with(schema, reading([7]))
    decoded = decode("readings", [header(schema) + body(schema, reading(wh)) for wh in ([1], [2, None], [3])])
    assert decoded.frame.to_dicts() == [reading([1]), reading([3])]
    assert decoded.dead == [(1, "it does not fit our schema: the field wh is null where long is expected")]


@pytest.mark.parametrize(
    ("name", "record"),
    [
        ("registrations", {"mpan": MPAN, "effective_from": NOON_MS}),
        ("registrations", {"mpan": MPAN, "effective_from": NOON, "stated_at": NOON_MS}),
        ("calendar", {"settlement_day": NOON.date(), "run": "SF", "run_at": NOON_MS}),
    ],
)
def test_no_time_in_milliseconds_passes_for_1970(name, record):
    ((_, cause),) = decode(name, [written(name, record)]).dead
    assert "Send microseconds" in cause


@pytest.mark.parametrize(
    ("schema", "record", "cause"),
    [
        (changed(without=("mpan",)), {}, "mpan is missing"),
        (changed(mpan="long"), {"mpan": 1}, "mpan is long where string"),
        (changed(mpan=["null", "string"]), {"mpan": None}, "mpan is null where string"),
        (changed(mpan=["long", "string"]), {"mpan": 1}, "mpan is long where string"),
        (changed(mpan="bytes"), {"mpan": b"\xff"}, "not UTF-8"),
        (changed(mpan=logical("bytes", "decimal", precision=13)), {"mpan": MPAN.encode()}, "mpan is decimal where"),
        (changed(sent_at=logical("long", "local-timestamp-micros")), {"sent_at": 1}, "local-timestamp-micros where"),
        (changed(sent_at=logical("long", "timestamp-millis")), {"sent_at": 2**54 + NOON_MS}, "outside the years"),
        (changed(sent_at=logical("long", "timestamp-millis")), {"sent_at": 2**61 + NOON_MS}, "outside the years"),
        (changed(sent_at="long"), {"sent_at": NOON_MS}, "Send microseconds"),
        (changed(sent_at="int"), {"sent_at": NOON_MS // 1000}, "Send microseconds"),
        (changed(sent_at=["null", logical("long", "timestamp-millis")]), {"sent_at": NOON}, "Send microseconds"),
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
