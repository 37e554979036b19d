"""Each worker's HTTP server. It has threads of its own, so that it answers while the worker is busy."""

import logging
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any, NamedTuple
from urllib.parse import parse_qsl

import msgspec
from prometheus_client import CONTENT_TYPE_LATEST

from mhhs.errors import InputError, MhhsError, ServiceError
from mhhs.monitoring import access, api
from mhhs.monitoring.figures import TABLES, FigureSource, StackFigures
from mhhs.monitoring.monitor import Monitor, lag_metrics

Page = Callable[[StackFigures, date | None], str]
"""Lays out the console, with the chosen day in detail."""

log = logging.getLogger(__name__)


class _HttpReply(NamedTuple):
    status: HTTPStatus
    content_type: str
    body: bytes


@contextmanager
def serve(
    monitor: Monitor,
    host: str,
    port: int,
    token: str | None = None,
    source: FigureSource | None = None,
    page: Page | None = None,
) -> Iterator[str]:
    """Serve health, readiness and metrics, and with a source the API and the page. Yields the address."""
    if not token and not access.is_loopback(host):
        raise InputError(
            f"serving on {host!r} would open the console and metrics to other machines. "
            "Set MHHS_CONSOLE_TOKEN to a long random secret, or serve on 127.0.0.1."
        )
    try:
        server = _Server(host, port, monitor, token, source, page)
    except (OSError, OverflowError) as error:
        raise ServiceError(f"cannot listen on {host} port {port}: {error}. Choose another address or port.") from error
    with server:
        threading.Thread(target=server.serve_forever, args=(0.1,), name="http", daemon=True).start()
        try:
            yield f"http://{f'[{host}]' if ':' in host else host}:{server.server_address[1]}/"
        finally:
            server.shutdown()


class _Server(ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True

    def __init__(
        self, host: str, port: int, monitor: Monitor, token: str | None, source: FigureSource | None, page: Page | None
    ) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.monitor, self.token, self.source, self.page = monitor, token, source, page
        super().__init__((host, port), _Handler)

    def handle_error(self, request: object, client_address: object) -> None:
        log.debug("a client went away", exc_info=True)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 30

    def do_GET(self) -> None:
        self.wfile.write(self._respond())

    def do_HEAD(self) -> None:
        self._respond()

    def version_string(self) -> str:
        return "mhhs"

    def log_message(self, format: str, *args: Any) -> None:
        """Probes and the page's own refreshes would drown the worker's log."""

    def _respond(self) -> bytes:
        """Send the headers, and return the body."""
        reply = self._reply()
        self.send_response(reply.status)
        self.send_header("Content-Type", reply.content_type)
        self.send_header("Content-Length", str(len(reply.body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("X-Frame-Options", "DENY")
        if reply.status == HTTPStatus.UNAUTHORIZED:
            self.send_header("WWW-Authenticate", 'Basic realm="mhhs", charset="UTF-8"')
        self.end_headers()
        return reply.body

    def _reply(self) -> _HttpReply:
        path, _, parameters = self.path.partition("?")
        query = dict(parse_qsl(parameters, keep_blank_values=True))
        try:
            return self._probe(path) or self._refusal() or self._content(path.rstrip("/"), query)
        except InputError as error:
            return _error(HTTPStatus.BAD_REQUEST, str(error))
        except MhhsError as error:
            return _error(HTTPStatus.SERVICE_UNAVAILABLE, str(error))
        except Exception:
            log.exception("could not answer a request for %s", path)
            return _error(HTTPStatus.INTERNAL_SERVER_ERROR, "The worker's log has the cause.")

    def _probe(self, path: str) -> _HttpReply | None:
        """Probes need no token: they say nothing about the market."""
        monitor = self.server.monitor
        passed = {"/health": monitor.healthy, "/ready": monitor.healthy and monitor.ready}.get(path)
        if passed is None:
            return None
        return _json({"role": monitor.role, "ok": passed}, HTTPStatus.OK if passed else HTTPStatus.SERVICE_UNAVAILABLE)

    def _refusal(self) -> _HttpReply | None:
        token = self.server.token
        if token and not access.carries_token(self.headers.get("Authorization", ""), token):
            return _error(HTTPStatus.UNAUTHORIZED, "Send the console's token as a bearer token, or as the password.")
        if not token and not access.names_this_machine(self.headers.get("Host", "")):
            return _error(HTTPStatus.FORBIDDEN, "Without a token, ask for localhost or 127.0.0.1.")
        return None

    def _content(self, path: str, query: dict[str, str]) -> _HttpReply:
        source, table = self.server.source, path.removeprefix(f"{api.ROOT}/")
        if path == "/metrics":
            return _HttpReply(HTTPStatus.OK, CONTENT_TYPE_LATEST, self.server.monitor.metrics() + lag_metrics(source))
        if source is None:
            return _error(HTTPStatus.NOT_FOUND, "This worker has /health, /ready and /metrics.")
        if path == "" and self.server.page:
            page = self.server.page(source.figures(), api.day("day", query["day"]) if "day" in query else None)
            return _HttpReply(HTTPStatus.OK, "text/html; charset=utf-8", page.encode())
        if path == api.ROOT:
            return _json(api.index(source.figures()))
        if table in TABLES:
            return _json(api.page(source.figures(table), table, query))
        return _error(HTTPStatus.NOT_FOUND, f"There is nothing here. {api.ROOT} lists the tables.")


def _json(content: object, status: HTTPStatus = HTTPStatus.OK) -> _HttpReply:
    return _HttpReply(status, "application/json", msgspec.json.encode(content))


def _error(status: HTTPStatus, message: str) -> _HttpReply:
    return _json({"error": message}, status)
