import ast
from pathlib import Path
from urllib.parse import quote

import pytest

import mhhs
from mhhs.errors import InputError, MhhsError
from mhhs.streaming.settings import Settings
from mhhs.streaming.topics import run_state

SECRET = "0pen-sesame"


def ping(url: str) -> bool:
    with run_state.connect(Settings(redis=url)) as client, run_state.redis_errors():
        return client.ping()


@pytest.mark.parametrize(
    ("url", "message"),
    [
        ("rediss://:{secret}@{address}", "certificate verify failed"),
        ("redis://:{secret}@{address}", "cannot use Redis"),
        ("rediss://:{secret}-wrong@{address}?ssl_ca_certs={ca}", "Redis refused the login"),
        ("rediss://:{secret}/x@{address}", "URL cannot be read"),
        ("rediss://127.0.0.1:{port}/{secret}@{address}", "URL cannot be read"),
        ("rediss://:{secret}@{address}?ssl_ca_cert={ca}", "URL cannot be read"),
        ("http://:{secret}@{address}", "must be a URL"),
    ],
)
def test_a_mistake_in_the_redis_url_is_named_without_the_password(new_redis, certificate, url, message):
    server = new_redis(password=SECRET, tls=certificate)
    assert ping(server.url)
    parts = {"secret": SECRET, "port": server.port, "address": f"127.0.0.1:{server.port}"}
    with pytest.raises(MhhsError, match=message) as refusal:
        ping(url.format(ca=quote(str(certificate[0])), **parts))
    assert SECRET not in str(refusal.value)


def test_printing_the_settings_shows_no_password():
    urls = {"redis": f"redis://:{SECRET}@127.0.0.1", "schema_registry": f"https://me:{SECRET}@127.0.0.1"}
    shown = repr(Settings(sasl_user="me", sasl_password=SECRET, redis_password=SECRET, **urls))
    assert "sasl_user='me'" in shown and SECRET not in shown


def test_nothing_is_unpickled_or_evaluated():
    used = set()
    for file in Path(mhhs.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            match node:
                case ast.Import(names=names):
                    used.update(each.name for each in names)
                case ast.ImportFrom(module=name) | ast.Name(id=name) | ast.keyword(arg=name):
                    used.add(name)
    assert "msgspec" in used
    assert used.isdisjoint({"pickle", "shelve", "marshal", "allow_pickle", "eval", "exec"})


@pytest.mark.parametrize(
    "url", ["http://login.example/token", "http://localhost.example/", "https://a:b@login.example/"]
)
def test_a_clients_secret_is_never_sent_in_the_clear_or_put_in_a_url(url):
    with pytest.raises(InputError, match="the token URL must look like"):
        Settings(sasl_mechanism="OAUTHBEARER", sasl_user="me", sasl_password=SECRET, sasl_token_url=url)
