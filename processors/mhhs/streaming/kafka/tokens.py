"""OAuth tokens for Faust's client, fetched as confluent-kafka fetches its own: by the client credentials grant."""

import asyncio
import base64
import time
from urllib.parse import quote, urlencode
from urllib.request import Request, urlopen

import msgspec
from aiokafka.abc import AbstractTokenProvider  # type: ignore[import-untyped]

from mhhs.errors import ServiceError
from mhhs.streaming.kafka.topics import REQUEST_SECONDS
from mhhs.streaming.settings import Settings


class _Grant(msgspec.Struct):
    access_token: str
    expires_in: float = 0.0


class Tokens(AbstractTokenProvider):  # type: ignore[misc]
    """A token is asked for at each connection, and is used again for half of its life."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._token, self._renew_at_s = "", 0.0

    async def token(self) -> str:
        if (now_s := time.time()) >= self._renew_at_s:
            grant = await asyncio.to_thread(self._granted)
            self._token, self._renew_at_s = grant.access_token, now_s + grant.expires_in / 2
        return self._token

    def extensions(self) -> dict[str, str]:
        pairs = (self._settings.sasl_extensions or "").split(",")
        return dict(pair.split("=", 1) for pair in pairs if pair)

    def _granted(self) -> _Grant:
        settings = self._settings
        form = {"grant_type": "client_credentials"} | ({"scope": settings.sasl_scope} if settings.sasl_scope else {})
        login = base64.b64encode(f"{settings.sasl_user}:{settings.sasl_password}".encode()).decode()
        request = Request(str(settings.sasl_token_url), urlencode(form, quote_via=quote).encode())
        request.add_unredirected_header("Authorization", f"Basic {login}")
        try:
            with urlopen(request, timeout=REQUEST_SECONDS) as answer:
                return msgspec.json.decode(answer.read(), type=_Grant, strict=False)
        except (OSError, msgspec.DecodeError) as error:
            raise ServiceError(f"{settings.sasl_token_url} gave no token: {error}") from None
