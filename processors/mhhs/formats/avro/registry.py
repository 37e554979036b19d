"""Confluent's Schema Registry client, with our errors and our schemas."""

import json
import ssl
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus
from typing import Any
from urllib.parse import unquote, urlsplit

import msgspec

from mhhs.errors import InputError, ServiceError
from mhhs.formats import catalogue
from mhhs.formats.avro.schemas import Schema
from mhhs.formats.limits import UnusableMessageError

PATIENCE_S = 600.0
"""How long a registry that gives other schemas may fail to give one, for any cause but that it is forbidden."""

_NO_SUCH_SCHEMA = 40403
_NOT_UNDERSTOOD = "its answer was not understood"


class _ForbiddenError(ServiceError):
    pass


class SchemaRegistry:
    """A registry at `http[s]://[user:password@]host[:port]`. Answers are kept, as ids never change."""

    def __init__(self, url: str, timeout_seconds: float = 10, prefix: str = catalogue.DEFAULT_PREFIX) -> None:
        from confluent_kafka import schema_registry  # It takes a third of a second, and few installations need it.

        parts = urlsplit(url)
        if parts.scheme not in ("http", "https") or not parts.hostname or "," in parts.hostname + parts.path:
            raise InputError("the Schema Registry's address must look like https://host:8081.")
        self._address = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path.rstrip('/')}"
        trusted = ssl.get_default_verify_paths()
        config = {
            "url": self._address,
            "basic.auth.user.info": unquote(f"{parts.username or ''}:{parts.password or ''}"),
            "ssl.ca.location": trusted.cafile or trusted.capath,  # this machine's authorities, not certifi's
            "timeout": timeout_seconds,
            "max.retries": 0,  # a worker tries the whole batch again
        }
        self._confluent = schema_registry
        self._client = schema_registry.SchemaRegistryClient(config)
        self._schemas: dict[int, Schema] = {}
        self._ids: dict[str, int] = {}
        self._prefix = prefix
        self._failing_since_s: dict[int, float] = {}

    def schema(self, schema_id: int) -> Schema:
        if schema_id not in self._schemas:
            found = self._given(schema_id)
            if found.schema_type != "AVRO" or found.references:
                raise UnusableMessageError(f"schema {schema_id} is not a self-contained Avro schema")
            try:
                self._schemas[schema_id] = Schema(json.loads(found.schema_str))
            except (ValueError, RecursionError):
                raise UnusableMessageError(f"schema {schema_id} is not valid JSON") from None
        return self._schemas[schema_id]

    def register(self, subject: str, schema: Schema) -> int:
        """The id of our schema under a subject. Registering it again changes nothing."""
        if subject not in self._ids:
            with self._asked_to(f"register the schema of {subject}"):
                given = self._client.register_schema(subject, self._confluent.Schema(json.dumps(schema.definition)))
                self._ids[subject] = msgspec.convert(given, int)
        return self._ids[subject]

    def _given(self, schema_id: int) -> Any:
        """Messages are blamed only if the registry fails for their schema before and after it has given another."""
        since_s = self._failing_since_s.pop(schema_id, time.monotonic())
        try:
            return self._fetch(schema_id)
        except ServiceError:
            if not self._gives_another():
                raise
        try:
            return self._fetch(schema_id)
        except ServiceError as error:
            self._failing_since_s[schema_id] = since_s
            if isinstance(error, _ForbiddenError) or time.monotonic() - since_s >= PATIENCE_S:
                raise UnusableMessageError(f"{error}. It gives other schemas") from None
            raise

    def _gives_another(self) -> bool:
        """The last that it gave, or else that of the dead letters, which intake has to be able to register."""
        for schema_id in list(self._schemas)[-1:]:
            with suppress(ServiceError, UnusableMessageError):
                return bool(self._fetch(schema_id))
        with suppress(ServiceError, UnusableMessageError):
            letters = Schema(catalogue.avro_schema("dead_letters"))
            return bool(self._fetch(self.register(subject_of("dead_letters", self._prefix), letters)))
        return False

    def _fetch(self, schema_id: int) -> Any:
        absent = UnusableMessageError(f"the Schema Registry has no schema with id {schema_id}")
        if schema_id >= 2**31:  # It would get a refusal that looks like a fault of the registry.
            raise absent
        with self._asked_to(f"give schema {schema_id}", absent):
            found = self._client.get_schema(schema_id)
            msgspec.convert(found.schema_str, str)
        return found

    @contextmanager
    def _asked_to(self, purpose: str, absent: Exception | None = None) -> Iterator[None]:
        refused = f"the Schema Registry at {self._address} did not {purpose}"
        self._client.clear_caches()  # It would keep an answer that made no sense.
        try:
            yield
        except self._confluent.SchemaRegistryError as error:
            if absent and error.error_code == _NO_SUCH_SCHEMA:
                raise absent from None
            stranger = f"it answered HTTP {error.http_status_code}, and not as a registry does"
            reason = stranger if error.error_code == error.UNKNOWN else error.error_message or _NOT_UNDERSTOOD
            kind = _ForbiddenError if error.http_status_code == HTTPStatus.FORBIDDEN else ServiceError
            raise kind(f"{refused}: {reason!s:.300}") from None
        except (ValueError, TypeError, AttributeError, KeyError, msgspec.ValidationError):
            raise ServiceError(f"{refused}: {_NOT_UNDERSTOOD}") from None
        except Exception as error:  # The client lets through the errors of whichever HTTP library it found.
            raise ServiceError(f"cannot reach the Schema Registry at {self._address}: {error}") from None


def subject_of(name: str, prefix: str) -> str:
    return f"{catalogue.topic(name).kafka_name(prefix)}-value"
