import base64
import json
import logging
import re
from datetime import date
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from prometheus_client.parser import text_string_to_metric_families

from mhhs.errors import InputError, ServiceError
from mhhs.monitoring import logs
from mhhs.monitoring.figures import TABLES, StackFigures, table_schema
from mhhs.monitoring.monitor import STALLED_AFTER_SECONDS, Monitor, lag_metrics
from mhhs.monitoring.server import serve
from mhhs.pages.live import live_page
from tests.console.batches import NOW, FixedSource, live_figures


def ask(url, path, method="GET", **headers):
    connection = HTTPConnection(urlsplit(url).netloc, timeout=30)
    try:
        connection.request(method, path, headers=headers)
        reply = connection.getresponse()
        body = reply.read().decode()
        return reply.status, json.loads(body) if reply.headers["Content-Type"] == "application/json" else body
    finally:
        connection.close()


def console(current, token=None):
    return serve(Monitor("runs"), "127.0.0.1", 0, token, FixedSource(current), live_page)


@pytest.fixture(scope="module")
def url():
    with console(live_figures()) as address:
        yield address


def test_a_worker_is_ready_when_it_says_so_and_healthy_while_its_loop_turns():
    now = [0]
    monitor = Monitor("ledger", clock=lambda: now[0])
    with serve(monitor, "127.0.0.1", 0) as url:

        def probes():
            return ask(url, "/health")[0], ask(url, "/ready")[0]

        assert probes() == (200, 503)
        monitor.ready = True
        assert probes() == (200, 200)
        now[0] = STALLED_AFTER_SECONDS
        assert probes() == (503, 503)
        monitor.beat()
        assert probes() == (200, 200)


def test_metrics_count_what_the_worker_did():
    monitor = Monitor("intake")
    monitor.took("mhhs.readings", 5)
    monitor.took("mhhs.readings", 2)
    monitor.count("aborts")
    with serve(monitor, "127.0.0.1", 0) as url:
        families = text_string_to_metric_families(ask(url, "/metrics")[1])
    samples = {sample.name: (sample.labels, sample.value) for family in families for sample in family.samples}
    assert samples["mhhs_records_in_total"] == ({"role": "intake", "topic": "mhhs.readings"}, 7)
    assert samples["mhhs_aborts_total"] == ({"role": "intake"}, 1)


def test_metrics_have_the_stacks_lag_only_while_it_can_be_measured(url):
    assert 'mhhs_lag{group="ledger",topic="mhhs.ledger"} 5.0' in ask(url, "/metrics")[1]
    with console(ServiceError("Redis is down.")) as down:
        status, metrics = ask(down, "/metrics")
    assert (status, "mhhs_lag" in metrics, "mhhs_ready" in metrics) == (200, False, True)


def test_following_next_gives_every_row_once(url):
    path, ids = "/api/v1/upcoming-runs?limit=10&run=R1", []
    while path:
        page = ask(url, path)[1]
        path, ids = page["next"], ids + [row["id"] for row in page["rows"]]
    assert ids == [f"entry {day}" for day in range(1, 26)]


def test_rows_can_be_picked_by_their_columns(url):
    page = ask(url, "/api/v1/coverage?supplier=BETA&settlement_day=2025-10-26")[1]
    assert (page["total"], page["taken_at"]) == (1, "2025-10-27T09:00:00Z")
    assert page["rows"] == [
        {"settlement_day": "2025-10-26", "supplier": "BETA", "data_service": None, "expected": 100, "received": 25}
    ]


def test_the_index_leads_to_every_table(url):
    tables = ask(url, "/api/v1")[1]["tables"]
    assert {name for name, path in tables.items() if ask(url, path)[1]["rows"]} == set(TABLES)


@pytest.mark.parametrize("query", ["limit=0", "limit=1001", "offset=-1", "offset=²", "colour=red", "settlement_day=x"])
def test_a_bad_parameter_is_named(url, query):
    status, body = ask(url, f"/api/v1/coverage?{query}".replace("²", "%C2%B2"))
    assert status == 400
    assert query.partition("=")[0] in body["error"]


def test_nothing_else_is_served_and_nothing_can_be_written(url):
    assert ask(url, "/api/v1/secrets")[0] == 404
    assert ask(url, "/api/v1/runs", "POST")[0] == 501


def test_without_a_token_only_this_machines_names_are_answered(url):
    assert ask(url, "/api/v1", Host="localhost:8750")[0] == 200
    assert ask(url, "/api/v1", Host="127.0.0.1.example.invalid")[0] == 403


def test_with_a_token_everything_but_the_probes_needs_it():
    basic = "Basic " + base64.b64encode(b"anyone:open:sesame").decode()
    with console(live_figures(), "open:sesame") as url:
        assert ask(url, "/health")[0] == 200
        for path in ("/", "/metrics", "/api/v1/runs"):
            offers = ("", "Bearer open", "Bearer é", "Basic ?", "Bearer open:sesame", basic)
            assert [ask(url, path, Authorization=offer)[0] for offer in offers] == [401, 401, 401, 401, 200, 200]


@pytest.mark.parametrize("host", ["0.0.0.0", "::", ""])
def test_binding_beyond_loopback_needs_a_token(host):
    with pytest.raises(InputError, match="MHHS_CONSOLE_TOKEN"), serve(Monitor("runs"), host, 0, ""):
        pass


def test_a_port_in_use_is_a_clear_error(url):
    with pytest.raises(ServiceError, match="cannot listen"), serve(Monitor("runs"), "127.0.0.1", urlsplit(url).port):
        pass


def test_a_source_that_is_down_is_reported_and_the_worker_stays_healthy():
    with console(ServiceError("Redis is down.")) as url:
        assert ask(url, "/") == (503, {"error": "Redis is down."})
        assert ask(url, "/health")[0] == 200


def test_a_new_stack_has_a_page():
    with console(StackFigures(NOW)) as url:
        assert "No open day has readings yet" in ask(url, "/")[1]


@pytest.mark.parametrize("as_json", [True, False])
def test_a_log_entry_is_one_line_whatever_it_quotes(as_json, capsys, monkeypatch):
    monkeypatch.setattr(logging.root, "handlers", [])
    logs.configure(as_json, "intake")
    logging.getLogger("mhhs.test").info("cause: %s", "one\ntwo")
    logging.captureWarnings(False)
    (line,) = capsys.readouterr().err.splitlines()
    if as_json:
        entry = json.loads(line)
        assert (entry["level"], entry["role"], entry["message"]) == ("INFO", "intake", "cause: one\ntwo")
    else:
        assert line.endswith("Z INFO intake: cause: one\\ntwo")


def test_the_console_shows_what_a_run_would_lack_and_which_group_has_no_worker():
    current = live_figures()
    current.tables["upcoming-runs"][0, "settlement_day"] = date(2025, 10, 27)
    text = live_page(current)
    assert re.search(r"2025-10-26</td><td>R2-1</td><td>open now, in the ledger: 40% done</td><td[^>]*>50\.0%", text)
    assert re.search(r"2025-10-27</td><td>R1</td><td>2025-10-27 09:00 GMT</td><td[^>]*>no readings", text)
    assert text.count("no readings") == 1, "the console does not watch older days, so it cannot tell"
    assert "No worker is in the group ledger" in text
    assert "No worker is in the group intake" not in text


def test_the_manual_has_every_table_and_metric():
    manual = (Path(__file__).parents[2] / "docs" / "console.md").read_text(encoding="utf-8")
    for name in TABLES:
        columns = "The fields of" if name in ("runs", "events") else ", ".join(table_schema(name))
        assert f"| `{name}` | {columns}" in manual
    metrics = Monitor("runs").metrics() + lag_metrics(FixedSource(live_figures()))
    assert set(re.findall(r"# TYPE (mhhs_\w+)", metrics.decode())) == set(re.findall(r"`(mhhs_\w+)`", manual))
