"""An OAuth token endpoint on loopback. Its tokens are unsigned, as Kafka's built-in validator wants them."""

import base64
import json
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl

LIFE_SECONDS = 3600


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
        client, _, secret = base64.b64decode(self.headers["Authorization"].split()[1]).decode().partition(":")
        status, answer = 401, {"error": "invalid_client"}
        if self.server.secrets.get(client) == secret and form["grant_type"] == "client_credentials":
            claims = {"sub": client, "exp": int(time.time()) + LIFE_SECONDS, "scope": form.get("scope", "").split()}
            parts = (base64.urlsafe_b64encode(json.dumps(it).encode()).decode() for it in ({"alg": "none"}, claims))
            token = "".join(f"{part.rstrip('=')}." for part in parts)
            status, answer = 200, {"access_token": token, "token_type": "Bearer", "expires_in": LIFE_SECONDS}
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.end_headers()
        self.wfile.write(json.dumps(answer).encode())

    def log_message(self, *_):
        pass


@contextmanager
def token_endpoint(secrets: dict[str, str]) -> Iterator[str]:
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.secrets = secrets
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/token"
        server.shutdown()
