"""The envelope of a DIP message and the values in it. We read more leniently than we write."""

import re
from collections.abc import Container
from datetime import UTC, datetime
from decimal import ROUND_HALF_UP, Decimal
from functools import cache, lru_cache
from typing import Any, NamedTuple

import msgspec
from msgspec import Raw, Struct, field

from mhhs.formats.fields import BLANKS
from mhhs.formats.limits import UnusableMessageError
from mhhs.rules import days

Kwh = str | int | float | None

_DISPUTE = re.compile(r"\s*dispute\s*[:=]\s*(\S.*)", re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?([0-9]{1,30}\.?[0-9]{0,30}|\.[0-9]{1,30})([eE][-+]?[0-9]{1,2})?")
_LARGEST_KWH = 10**15
_ABSENT = Raw(b"null")
_FAULTS = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)


class Interface(Struct, frozen=True, gc=False):
    id: str = field(name="interfaceID")
    event_code: str = field(name="eventCode")


class Sender(Struct, gc=False):
    dip_id: str = field(name="senderDIPID")
    sent_at: str = field(name="senderTimestamp")
    note: str | None = field(name="subText", default=None)
    correlation_id: str | None = field(name="senderCorrelationID", default=None)


class DipReceipt(Struct, gc=False):
    received_at: str | None = field(name="transactionTimestamp", default=None)


class MeteringPoint(Struct, gc=False):
    mpan: str = field(name="MPANCore")
    distributor: str | None = field(name="distributorDIPID", default=None)
    gsp_group: str | None = field(name="GSPGroupID", default=None)


class Response(Struct, gc=False):
    code: str = field(name="responseCode")


class _Addressees(Struct):
    primary: list[str | None] | None = field(name="primaryRecipients", default=None)


class Common(Struct, gc=False):
    interface: Interface = field(name="S0")
    sender: Sender = field(name="S1")
    delivery: DipReceipt | None = field(name="D0", default=None)
    site: MeteringPoint | None = field(name="M0", default=None)
    response: Response | None = field(name="R0", default=None)
    addressees: Raw = field(name="A0", default=_ABSENT)

    @property
    def received_at(self) -> str:
        """When the DIP took the message, or failing that, when it was sent."""
        delivered = self.delivery.received_at if self.delivery else None
        return delivered or self.sender.sent_at


class Payload(Struct):
    common: Common = field(name="CommonBlock")
    custom: Raw = field(name="CustomBlock", default=_ABSENT)

    @property
    def interface(self) -> str:
        return interface_named(self.common.interface.id)

    @property
    def event(self) -> str:
        return event_named(self.common.interface.event_code)

    @property
    def site(self) -> MeteringPoint:
        if self.common.site is None:
            raise UnusableMessageError(f"the {self.interface} message has no M0 block to name its MPAN")
        return self.common.site

    @property
    def recipients(self) -> list[str]:
        addressees: _Addressees = parsed(self.common.addressees, _Addressees | None) or _Addressees()
        return [party for party in addressees.primary or () if party]

    @property
    def dispute_id(self) -> str | None:
        return dispute_named(self.common.sender.note or "")


class _Entry(Struct):
    """One member of a body: a payload in its wrapper, or the payload's blocks alone."""

    payload: Payload | None = None
    common: Common | None = field(name="CommonBlock", default=None)
    custom: Raw = field(name="CustomBlock", default=_ABSENT)

    def unwrapped(self) -> Payload:
        if self.payload:
            return self.payload
        if self.common is None:
            raise UnusableMessageError("the JSON is not a DIP message: it has no payload with a CommonBlock")
        return Payload(self.common, self.custom)


class Body(NamedTuple):
    payloads: list[Payload]
    ignored: set[str]
    """The interfaces of its other payloads."""


def read_body(body: bytes | Raw, wanted: Container[str]) -> Body:
    """The payloads of the wanted interfaces. Of any other, nothing but its name need make sense."""
    try:
        found, ignored = _payloads(body), set[str]()
    except UnusableMessageError:
        members = _listed(parsed(body, Any))
        ignored = {name for member in members if (name := _interface_of(member)) and name not in wanted}
        if not ignored:
            raise
        rest = [member for member in members if _interface_of(member) not in ignored]
        found = _payloads(msgspec.json.encode(rest)) if rest else []
    ignored |= {payload.interface for payload in found if payload.interface not in wanted}
    return Body([payload for payload in found if payload.interface not in ignored], ignored)


def _payloads(body: bytes | Raw) -> list[Payload]:
    return [entry.unwrapped() for entry in _listed(parsed(body, list[_Entry] | _Entry) or _Entry())]


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def interface_named(written: str) -> str:
    return written.upper().replace("PUB-", "IF-")


def event_named(code: str) -> str:
    return code.strip("[] ")


def dispute_named(note: str) -> str | None:
    """The DIP has no item for a trading dispute, so a sender names one in its subText, as `dispute: ID`."""
    named = _DISPUTE.match(note)
    return named[1] if named else None


def _interface_of(member: Any) -> str | None:
    try:
        return interface_named(member.get("payload", member)["CommonBlock"]["S0"]["interfaceID"])
    except (AttributeError, KeyError, TypeError):
        return None


@cache
def _decoder(shape: Any) -> "msgspec.json.Decoder[Any]":
    return msgspec.json.Decoder(shape, strict=False)


def parsed(json: Any, shape: Any) -> Any:
    try:
        return _decoder(shape).decode(json)
    except _FAULTS as error:
        raise _unusable(error) from None


def parsed_in_turn(json: Any) -> list[Raw]:
    """Values that follow one another, with any white space or none between them."""
    try:
        return _decoder(Raw).decode_lines(json)
    except _FAULTS as error:
        raise _unusable(error) from None


def _unusable(error: Exception) -> UnusableMessageError:
    if isinstance(error, RecursionError):
        return UnusableMessageError("the JSON is nested too deeply")
    what = "not a valid DIP message" if isinstance(error, msgspec.ValidationError) else "not valid JSON in UTF-8"
    return UnusableMessageError(f"{what}: {error!s:.300}")


def written_time(text: str) -> datetime:
    """A time with the offset that it was written with, or UTC if it has none."""
    try:
        moment = datetime.fromisoformat(text if len(text) <= 40 else "")
    except ValueError:
        raise UnusableMessageError(f"{text[:60]!r} is not a time such as 2026-01-15T00:30:00+00:00") from None
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


@lru_cache(maxsize=1 << 16)
def instant(text: str) -> int:
    return days.instant(written_time(text))


@lru_cache(maxsize=1 << 16)
def watt_hours(kwh: Kwh) -> int | None:
    """Rounded half away from zero. None is no reading, which is never zero."""
    text = "" if kwh is None else str(kwh)
    if len(text) <= 70 and text.strip().lower() in BLANKS:
        return None
    if len(text) > 70 or not _NUMBER.fullmatch(text.strip()) or abs(Decimal(text)) >= _LARGEST_KWH:
        raise UnusableMessageError(f"{text[:60]!r} is not a number of kWh such as 0.123")
    return int(Decimal(text).quantize(Decimal("0.001"), ROUND_HALF_UP).scaleb(3))
