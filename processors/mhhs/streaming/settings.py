"""Where the services are, how to log in to them, and what a worker does. Each field has an MHHS_* variable."""

import os
import re
import ssl
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Self
from urllib.parse import quote

import msgspec

from mhhs.errors import InputError

OAUTH = "OAUTHBEARER"
SASL_MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", OAUTH)

_ALSO_TAKEN: dict[object, Any] = {float: float | int, bool: int, Path: Path | str, Path | None: Path | str | None}
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,99}")
_ADDRESS = re.compile(r"(\[[0-9A-Fa-f:]+\]|[\w.-]+):\d{1,5}")
_TOKEN_URL = re.compile(r"(https://[\w.-]+|http://(localhost|127\.0\.0\.1))(:\d{1,5})?(/[!-~]*)?")
_EXTENSIONS = re.compile(r"[A-Za-z]+=[^,\s\\]+(,[A-Za-z]+=[^,\s\\]+)*")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How to reach a running stack. `Settings.from_environment()` reads `kafka` from MHHS_KAFKA, and so on."""

    kafka: str = "127.0.0.1:9092"
    prefix: str = "mhhs"
    schema_registry: str | None = field(default=None, repr=False)
    tls: bool = False
    tls_ca: Path | None = None
    tls_certificate: Path | None = None
    tls_key: Path | None = None
    sasl_mechanism: str = "PLAIN"
    sasl_user: str | None = None
    sasl_password: str | None = field(default=None, repr=False)
    sasl_token_url: str | None = None
    sasl_scope: str | None = None
    sasl_extensions: str | None = None

    redis: str = field(default="redis://127.0.0.1:6379", repr=False)
    redis_password: str | None = field(default=None, repr=False)
    state_dir: Path = Path("mhhs-state")
    session_seconds: float = 20.0
    check_clock: bool = True
    require_reasons: bool = False
    dip: bool = False
    snapshot_hours: float = 24.0
    keep_days: int | None = None

    def __post_init__(self) -> None:
        for setting in fields(self):
            value = getattr(self, setting.name)
            if not isinstance(value, _ALSO_TAKEN.get(setting.type, setting.type)):
                raise InputError(f"the setting {setting.name} cannot be a {type(value).__name__}.")
        if not all(_ADDRESS.fullmatch(address) for address in self.brokers):
            raise InputError("the Kafka address must be HOST:PORT, or several of those with commas between them.")
        require_name(self.prefix, "prefix")
        self._check_login()
        if not self.redis.startswith(("redis://", "rediss://", "unix://")):
            raise InputError("the Redis address must be a URL: redis://HOST:PORT, or rediss://HOST:PORT for TLS.")
        if not 1 <= self.session_seconds <= 300:
            raise InputError("the session must last from 1 to 300 seconds.")
        if self.snapshot_hours < 0 or (self.keep_days or 0) < 0:
            raise InputError("the hours between snapshots and the days to keep cannot be negative.")
        for file in (self.tls_ca, self.tls_certificate, self.tls_key):
            if file and not Path(file).is_file():
                raise InputError(f"the TLS file {file} does not exist.")

    def _check_login(self) -> None:
        if self.sasl_mechanism not in SASL_MECHANISMS:
            raise InputError(f"the SASL mechanism must be one of {', '.join(SASL_MECHANISMS)}.")
        if self.sasl_user and not self.sasl_password:
            raise InputError("a SASL user needs a password. Set MHHS_SASL_PASSWORD.")
        if self.sasl_mechanism != OAUTH:
            if self.sasl_token_url:
                raise InputError(f"a token URL is only for OAuth. Set MHHS_SASL_MECHANISM={OAUTH}.")
        elif not (self.sasl_user and self.sasl_token_url):
            raise InputError(f"{OAUTH} needs MHHS_SASL_TOKEN_URL, and the client's id in MHHS_SASL_USER.")
        elif not _TOKEN_URL.fullmatch(self.sasl_token_url):
            raise InputError("the token URL must look like https://HOST/PATH. Plain http is only for this machine.")
        elif self.sasl_extensions and not _EXTENSIONS.fullmatch(self.sasl_extensions):
            raise InputError("the SASL extensions must look like logicalCluster=lkc-1,identityPoolId=pool-1.")

    @classmethod
    def from_environment(cls, **given: Any) -> Self:
        """The given settings, and the MHHS_* variables for those that are absent or None."""
        found = {name: value for name, value in given.items() if value is not None}
        for name in found.keys() - {setting.name for setting in fields(cls)}:
            raise InputError(f"there is no setting {name}.")
        for setting in fields(cls):
            if setting.name not in found and (text := os.environ.get(variable(setting.name))):
                try:
                    found[setting.name] = msgspec.convert(text, setting.type, strict=False, dec_hook=_path)
                except msgspec.ValidationError as error:
                    raise InputError(f"{variable(setting.name)} cannot be read: {error}.") from None
        return cls(**found)

    @property
    def brokers(self) -> list[str]:
        return [address.strip() for address in self.kafka.split(",")]

    @property
    def uses_tls(self) -> bool:
        return bool(self.tls or self.tls_ca or self.tls_certificate)

    def client_config(self) -> dict[str, Any]:
        """What any confluent-kafka client needs in order to connect."""
        transport = "ssl" if self.uses_tls else "plaintext"
        config = {
            "bootstrap.servers": ",".join(self.brokers),
            "client.id": self.prefix,
            "security.protocol": f"sasl_{transport}" if self.sasl_user else transport,
            "ssl.ca.location": self.tls_ca,
            "ssl.certificate.location": self.tls_certificate,
            "ssl.key.location": self.tls_key,
        }
        if self.sasl_mechanism == OAUTH:
            # The client fetches its own tokens. With a callback of ours, it would sleep for a second as it starts.
            config |= {
                "sasl.mechanism": OAUTH,
                "sasl.oauthbearer.method": "oidc",
                "sasl.oauthbearer.token.endpoint.url": self.sasl_token_url,
                "sasl.oauthbearer.client.id": self.sasl_user,
                "sasl.oauthbearer.client.secret": self.sasl_password,
                "sasl.oauthbearer.scope": self.sasl_scope and quote(self.sasl_scope),
                "sasl.oauthbearer.extensions": self.sasl_extensions,
            }
        elif self.sasl_user:
            config["sasl.mechanism"] = self.sasl_mechanism
            config["sasl.username"] = self.sasl_user
            config["sasl.password"] = self.sasl_password
        return {name: str(value) for name, value in config.items() if value is not None}

    def tls_context(self) -> ssl.SSLContext | None:
        """The same trust and identity, for Faust's client."""
        if not self.uses_tls:
            return None
        context = ssl.create_default_context(cafile=self.tls_ca)
        if self.tls_certificate:
            context.load_cert_chain(self.tls_certificate, self.tls_key)
        return context


def require_name(name: str, what: str) -> str:
    if not (isinstance(name, str) and _NAME.fullmatch(name)):
        raise InputError(f"the {what} {name!r} must be at most 100 letters, digits, hyphens or underscores.")
    return name


def variable(setting: str) -> str:
    return f"MHHS_{setting.upper()}"


def _path(_: type, text: str) -> Path:
    return Path(text)
