import base64
import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import polars as pl
import pytest

from mhhs.errors import InputError, ServiceError
from mhhs.formats import catalogue
from mhhs.formats.avro.registry import SchemaRegistry
from mhhs.formats.messages import decode, encode
from tests.messages.samples import body, reading, written

READING = catalogue.avro_schema("readings")
READINGS = pl.DataFrame([reading([1]), reading([2])], catalogue.frame_schema("readings"))


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        index = int(self.path.removeprefix("/schemas/ids/")) - 1
        if status := self.server.failing.get(index + 1):
            self.answer(status, {"error_code": status * 100 + 1, "message": "Not this one"})
        elif 0 <= index < len(self.server.schemas):
            self.answer(200, {"schema": self.server.schemas[index]})
        else:
            self.answer(404, {"error_code": 40403, "message": "Schema not found"})

    def do_POST(self):
        self.server.schemas.append(json.loads(self.rfile.read(int(self.headers["Content-Length"])))["schema"])
        self.answer(200, {"id": len(self.server.schemas)})

    def answer(self, status, content):
        self.server.paths.append(self.path)
        if self.headers["Authorization"] != "Basic " + base64.b64encode(b"ann:s3cr@t").decode():
            status, content = 401, {"error_code": 401, "message": "Unauthorized"}
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(content).encode())

    def log_message(self, *_):
        pass


@contextmanager
def mock_registry():
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.schemas, server.paths, server.failing = [], [], {}
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def server():
    with mock_registry() as started:
        yield started


def client(server, password="s3cr%40t"):
    return SchemaRegistry(f"http://ann:{password}@127.0.0.1:{server.server_port}")


def test_confluent_framing_is_a_zero_the_id_and_the_body(server):
    values = encode("readings", READINGS, registry=client(server), prefix="test").values
    assert values[0] == b"\x00\x00\x00\x00\x01" + body(READING, reading([1]))
    assert server.paths == ["/subjects/test.readings-value/versions?normalize=False"]


def test_both_framings_share_a_batch_and_a_schema_is_fetched_once(server):
    first, second = encode("readings", READINGS, registry=client(server)).values
    registry = client(server)
    for _ in range(2):
        decoded = decode("readings", [first, written("readings", reading([9])), second], registry=registry)
        assert decoded.frame.to_dicts() == [reading([1]), reading([9]), reading([2])]
    assert server.paths.count("/schemas/ids/1") == 1


def test_a_newer_schema_comes_from_the_registry(server):
    newer = READING | {"fields": [*READING["fields"], {"name": "volts", "type": "int", "default": 230}]}
    server.schemas.append(json.dumps(newer))
    decoded = decode("readings", [b"\x00\x00\x00\x00\x01" + body(newer, reading([4]))], registry=client(server))
    assert decoded.frame.to_dicts() == [reading([4])]


@pytest.mark.parametrize(
    ("schemas", "cause"),
    [
        ([], "no schema with id 1"),
        (["{"], "not valid JSON"),
        (['{"type": 3}'], "not valid Avro"),
        (['"int"'], "is int"),
    ],
)
def test_a_message_whose_schema_is_absent_or_unusable_is_dead(server, schemas, cause):
    server.schemas += schemas
    assert cause in decode("readings", [b"\x00\x00\x00\x00\x01\x02"], registry=client(server)).dead[0][1]


def test_an_impossible_id_is_dead_without_asking_the_registry(server):
    assert "no schema with id" in decode("readings", [b"\x00\xff\x00\x00\x01\x02"], registry=client(server)).dead[0][1]
    assert server.paths == []


def test_a_refusal_is_an_error_without_the_password_and_kills_no_message(server):
    with pytest.raises(ServiceError, match="Unauthorized") as refusal:
        decode("readings", [b"\x00\x00\x00\x00\x01\x02"], registry=client(server, "hunter2"))
    assert "hunter2" not in str(refusal.value)


def test_one_forbidden_schema_kills_only_its_own_messages(server):
    registry, forbidden = client(server), b"\x00\x00\x00\x00\x63\x02"
    server.failing[99] = 403
    assert "did not give schema 99: Not this one" in decode("readings", [forbidden], registry=registry).dead[0][1]
    decoded = decode(
        "readings", [*encode("readings", READINGS, registry=registry).values, forbidden], registry=registry
    )
    assert decoded.frame.equals(READINGS) and [index for index, _ in decoded.dead] == [2]


def test_a_registry_that_forbids_every_schema_kills_no_message(server):
    registry = client(server)
    values = encode("readings", READINGS, registry=registry).values
    decode("readings", values, registry=registry)
    server.failing = dict.fromkeys(range(100), 403)
    with pytest.raises(ServiceError, match="did not give schema 99"):
        decode("readings", [b"\x00\x00\x00\x00\x63\x02"], registry=registry)


def test_any_other_failure_for_one_schema_is_waited_for_but_not_for_ever(server, monkeypatch):
    registry, values = client(server), [b"\x00\x00\x00\x00\x63\x02"]
    server.failing[99] = 500
    with pytest.raises(ServiceError, match="did not give schema 99"):
        decode("readings", values, registry=registry)
    monkeypatch.setattr("mhhs.formats.avro.registry.PATIENCE_S", 0)
    assert "It gives other schemas" in decode("readings", values, registry=registry).dead[0][1]


@pytest.mark.parametrize(("status", "content"), [(200, {}), (200, []), (200, {"schema": 1, "id": "x"}), (502, "down")])
def test_a_strange_answer_is_an_error_and_is_not_kept(server, monkeypatch, status, content):
    registry, answer = client(server), Handler.answer
    with monkeypatch.context() as patch:
        patch.setattr(Handler, "answer", lambda handler, *_: answer(handler, status, content))
        with pytest.raises(ServiceError, match="did not give schema 1"):
            registry.schema(1)
        with pytest.raises(ServiceError, match="did not register"):
            encode("readings", READINGS, registry=registry)
    values = encode("readings", READINGS, registry=registry).values
    assert registry.schema(1) and decode("readings", values, registry=registry).frame.equals(READINGS)


def test_a_registry_that_does_not_answer_is_an_error():
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as silent, pytest.raises(ServiceError, match="cannot reach"):
        encode("readings", READINGS, registry=SchemaRegistry(f"http://127.0.0.1:{silent.server_port}", 0.1))


def test_only_a_web_address_is_a_registry():
    with pytest.raises(InputError, match="must look like"):
        SchemaRegistry("registry:8081")
