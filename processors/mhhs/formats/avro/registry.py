"""The two calls that Confluent framing needs of a Schema Registry."""

import base64
import http.client
import json
import urllib.error
import urllib.request
from typing import Any
from urllib.parse import quote, unquote, urlsplit

from mhhs.errors import InputError, ServiceError
from mhhs.formats.avro.schemas import Schema
from mhhs.formats.limits import MAX_MESSAGE_BYTES, UnusableMessageError

_CONTENT_TYPE = "application/vnd.schemaregistry.v1+json"
_NO_SUCH_SCHEMA = 40403


class SchemaRegistry:
    """A registry at `http[s]://[user:password@]host[:port]`. Answers are kept, as ids never change."""

    def __init__(self, url: str, timeout_seconds: float = 10) -> None:
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https") or not parts.hostname:
            raise InputError("the Schema Registry's address must look like https://host:8081.")
        credentials, _, host = parts.netloc.rpartition("@")
        self._address = f"{parts.scheme}://{host}{parts.path.rstrip('/')}"
        self._credentials = base64.b64encode(unquote(credentials).encode()).decode()
        self._timeout_seconds = timeout_seconds
        self._schemas: dict[int, Schema] = {}
        self._ids: dict[str, int] = {}

    def schema(self, schema_id: int) -> Schema:
        if schema_id not in self._schemas:
            # An id that is no 32-bit integer would get a refusal that looks like a fault of the registry.
            answer = self._call(f"/schemas/ids/{schema_id}") if schema_id < 2**31 else {"error_code": _NO_SUCH_SCHEMA}
            if answer.get("error_code") == _NO_SUCH_SCHEMA:
                raise UnusableMessageError(f"the Schema Registry has no schema with id {schema_id}")
            text = self._item(answer, "schema", str, f"give schema {schema_id}")
            if answer.get("schemaType", "AVRO") != "AVRO" or answer.get("references"):
                raise UnusableMessageError(f"schema {schema_id} is not a self-contained Avro schema")
            try:
                self._schemas[schema_id] = Schema(json.loads(text))
            except (ValueError, RecursionError):
                raise UnusableMessageError(f"schema {schema_id} is not valid JSON") from None
        return self._schemas[schema_id]

    def register(self, subject: str, schema: Schema) -> int:
        """The id of our schema under a subject. Registering it again changes nothing."""
        if subject not in self._ids:
            request = {"schema": json.dumps(schema.definition)}
            answer = self._call(f"/subjects/{quote(subject, safe='')}/versions", request)
            self._ids[subject] = self._item(answer, "id", int, f"register the schema of {subject}")
        return self._ids[subject]

    def _item(self, answer: dict[str, Any], key: str, kind: type, purpose: str) -> Any:
        if not isinstance(answer.get(key), kind):
            reason = answer.get("message", "its answer was not understood")
            raise ServiceError(f"the Schema Registry at {self._address} did not {purpose}: {reason!s:.300}")
        return answer[key]

    def _call(self, path: str, body: dict[str, str] | None = None) -> dict[str, Any]:
        headers = {"Accept": _CONTENT_TYPE, "Content-Type": _CONTENT_TYPE}
        request = urllib.request.Request(self._address + path, json.dumps(body).encode() if body else None, headers)
        if self._credentials:
            request.add_unredirected_header("Authorization", f"Basic {self._credentials}")
        try:
            try:
                response = urllib.request.urlopen(request, timeout=self._timeout_seconds)
            except urllib.error.HTTPError as refusal:
                response = refusal
            with response:
                content = response.read(MAX_MESSAGE_BYTES)
        except (OSError, http.client.HTTPException) as error:
            raise ServiceError(f"cannot reach the Schema Registry at {self._address}: {error}") from None
        try:
            return dict(json.loads(content))
        except (ValueError, TypeError):
            return {"message": f"it answered HTTP {response.status}, and not as a registry does"}
