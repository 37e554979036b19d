"""The options that every command on a store or a running stack shares."""

import inspect
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from mhhs.cli._options import option_group, options_of
from mhhs.hosts import chosen_store
from mhhs.installations import Installation, installation
from mhhs.streaming.settings import Settings

Replicas = Annotated[
    int | None, typer.Option(min=1, envvar="MHHS_REPLICAS", help="Copies of each.", show_default="the broker's")
]

StoreFolder = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The store's folder, if not MHHS_STORE.", show_default=False)
]

_CONNECTION = "Connection"
_WORK = "Work"

_Kafka = Annotated[
    str | None,
    typer.Option(help="The brokers, as HOST:PORT, if not MHHS_KAFKA or 127.0.0.1:9092.", rich_help_panel=_CONNECTION),
]
"""It does not read its variable, since a store that is named wins over that, but not over the flag."""


def partitions_option(meaning: str, default: str, envvar: str | None = "MHHS_PARTITIONS") -> Any:
    return typer.Option(min=1, max=1024, envvar=envvar, help=meaning, show_default=default)


def _option(name: str, kind: Any, meaning: str, panel: str, default: str | None = None) -> inspect.Parameter:
    option = typer.Option(
        help=meaning, envvar=f"MHHS_{name.upper()}", rich_help_panel=panel, show_default=default or False
    )
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind | None, option]
    )


_CONNECTION_OPTIONS = (
    _option("kafka", str, "The brokers, as HOST:PORT.", _CONNECTION, "127.0.0.1:9092"),
    _option("prefix", str, "What the names of the topics and groups begin with.", _CONNECTION, "mhhs"),
    _option("schema_registry", str, "A registry's URL, for Confluent framing.", _CONNECTION),
    _option("tls", bool, "Use TLS to Kafka.", _CONNECTION),
    _option("tls_ca", Path, "The PEM file of the authority to trust. Implies TLS.", _CONNECTION),
    _option("tls_certificate", Path, "Our own certificate, as PEM. Implies TLS.", _CONNECTION),
    _option("tls_key", Path, "The certificate's key, as PEM.", _CONNECTION),
    _option("sasl_mechanism", str, "PLAIN, SCRAM-SHA-256, SCRAM-SHA-512 or OAUTHBEARER.", _CONNECTION, "PLAIN"),
    _option("sasl_user", str, "Log in as this user, with the password in MHHS_SASL_PASSWORD.", _CONNECTION),
    _option("sasl_token_url", str, "Where OAUTHBEARER gets tokens, with the user as the client's id.", _CONNECTION),
    _option("sasl_scope", str, "The scope to ask for in a token.", _CONNECTION),
    _option("sasl_extensions", str, "What to send with a token, as NAME=VALUE,NAME=VALUE.", _CONNECTION),
)
_WORKER_OPTIONS = (
    _option(
        "redis",
        str,
        "Its URL; rediss:// for TLS. A password goes in MHHS_REDIS_PASSWORD.",
        _WORK,
        "redis://127.0.0.1:6379",
    ),
    _option("state_dir", Path, "The folder for the ledger's stores. Workers may share one.", _WORK, "mhhs-state"),
    _option("session_seconds", float, "How long a silent worker keeps its partitions.", _WORK, "10"),
    _option("check_clock", bool, "Reject readings sent more than a day in the future (APP1003).", _WORK, "on"),
    _option("require_reasons", bool, "Reject DIP readings that lack a reason code (ECS1015, ECS1016).", _WORK),
    _option("dip", bool, "Also publish the outputs as DIP JSON, on the topic dip-out.", _WORK),
    _option("snapshot_hours", float, "The time between snapshots of the ledger. 0 takes none.", _WORK, "24"),
    _option("keep_days", int, "Drop a closed day's readings when it is this many days old.", _WORK, "keep all"),
)


def _installation(*, store: StoreFolder = None, kafka: _Kafka = None, **connection: Any) -> Installation:
    place = chosen_store(store, kafka) or Settings.from_environment(kafka=kafka, **connection)
    return installation(place, connection["schema_registry"])


_PLACE_OPTIONS = (
    *options_of(_installation, ["connection"]),
    *(option for option in _CONNECTION_OPTIONS if option.name != "kafka"),
)

with_installation = option_group("installation", _installation, _PLACE_OPTIONS)
with_installation_if_needed = option_group("find", lambda **options: partial(_installation, **options), _PLACE_OPTIONS)
with_connection = option_group("settings", Settings.from_environment, _CONNECTION_OPTIONS)
with_worker_settings = option_group("settings", Settings.from_environment, _CONNECTION_OPTIONS + _WORKER_OPTIONS)
