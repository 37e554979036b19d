"""The registration messages, as changes. Most blocks date their own items; `rules/undated.py` places the rest."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from mhhs.formats.dip.payloads import Payload, instant, parsed
from mhhs.formats.limits import UnusableMessageError
from mhhs.rules import codes, days

_SECOND = days.MINUTE // 60
_IS_ACCEPTED = {"A": True, "W": True, "R": False, "L": False, "X": False}
_REQUESTING_SUPPLIER = "serviceProviderAppointmentRequestingSupplier"
_PARTIES = {
    ("B002", "incomingSupplier"): "SUP",
    ("B003", "outgoingSupplier"): "SUP",
    ("B012", _REQUESTING_SUPPLIER): "SUP",
    ("B005", "currentDataService"): None,
    **{(block, "incomingDataService"): None for block in ("B011", "B015", "B017")},
}


class _Change(NamedTuple):
    at: int
    items: Mapping[str, str | None]
    dated: bool = True
    """Whether the message gives `at` as the date of these very items."""


@dataclass(frozen=True)
class _Message:
    payload: Payload
    blocks: dict[str, Any]

    @staticmethod
    def of(payload: Payload) -> "_Message":
        return _Message(payload, parsed(payload.custom, dict[str, Any] | None) or {})

    @property
    def sent_at(self) -> int:
        return instant(self.payload.common.sender.sent_at)

    def has(self, block: str) -> bool:
        return isinstance(self.blocks.get(block), dict) and any(v is not None for v in self.blocks[block].values())

    def given(self, block: str, key: str) -> str | None:
        value = self.blocks[block].get(key) if self.has(block) else None
        return str(value) if isinstance(value, str | int) and str(value).strip() else None

    def text(self, block: str, key: str) -> str:
        if (value := self.given(block, key)) is None:
            raise UnusableMessageError(f"the {self.payload.interface} message lacks {block}.{key}")
        return value

    def start(self, block: str, key: str) -> int:
        return instant(self.text(block, key))

    def end(self, block: str, key: str) -> int:
        """An end such as 23:59:59 names the last second that is included."""
        at = self.start(block, key)
        return at + _SECOND if (at + _SECOND) % days.MINUTE == 0 else at

    def place(self) -> dict[str, str | None]:
        site = self.payload.site
        return {"gsp_group": site.gsp_group or None, "distributor": site.distributor or None}


_Reader = Callable[[_Message], list[_Change]]


def _copied(block: str, item: str, key: str, date_key: str = "") -> _Reader:
    def read(message: _Message) -> list[_Change]:
        value = message.text(block, key)
        return [_Change(message.start(block, date_key or f"{key}EffectiveFromDate"), {item: value})]

    return read


def _sets(block: str, date_key: str, **items: str) -> _Reader:
    return lambda message: [_Change(message.start(block, date_key), items)]


def _ends_settlement(block: str, date_key: str) -> _Reader:
    return lambda message: [_Change(message.end(block, date_key), {"supplier": codes.ITEM_ENDED})]


def _if_present(block: str, read: _Reader) -> _Reader:
    return lambda message: read(message) if message.has(block) else []


def _domestic(block: str) -> _Reader:
    return _copied(block, "domestic", "domesticPremiseIndicator")


def _data_service(block: str) -> _Reader:
    return _copied(block, "data_service", "incomingDataServiceDIPID", "incomingDataServiceEffectiveFromDate")


def _connection(message: _Message) -> list[_Change]:
    """B023's one date is the connection type's."""
    at = message.start("B023", "connectionTypeEffectiveFromDate")
    return [
        _Change(at, {"connection_type": message.text("B023", "connectionTypeIndicator")}),
        _Change(at, {"direction": message.text("B023", "energyDirection")}, dated=False),
    ]


def _tariff(message: _Message) -> list[_Change]:
    items = {"duos_tariff": message.text("B024", "DUOSTariffID"), "llf_id": codes.LOSS_FACTOR_OF_TARIFF}
    return [_Change(message.start("B024", "DUOSTariffIDEffectiveFromDate"), items)]


def _moved(message: _Message) -> list[_Change]:
    return [_Change(message.start("B001", "GSPGroupEffectiveFromDate"), message.place())]


def _as_it_stands(message: _Message, at: int) -> list[_Change]:
    """What comes undated beside a supplier: M0's GSP group and distributor, and B005's current data service."""
    service = message.given("B005", "currentDataServiceDIPID") or message.given("B005", "currentDataServiceMPID")
    current = _Change(min(at, message.sent_at), {"data_service": service}, dated=False)
    return [_Change(at, message.place(), dated=False), current]


def _supplier(block: str, party: str, date_block: str, date_key: str) -> _Reader:
    def read(message: _Message) -> list[_Change]:
        at = message.start(date_block, date_key)
        return [_Change(at, {"supplier": message.text(block, f"{party}MPID")}), *_as_it_stands(message, at)]

    return read


def _gain(message: _Message) -> list[_Change]:
    """IF-002 goes to the gaining supplier, and neither names it nor says when its supply starts."""
    try:
        sent_on = days.local_day(days.moment(message.sent_at))
    except OverflowError:
        raise UnusableMessageError("the IF-002 message's senderTimestamp is outside the calendar") from None
    at, recipients = days.day_start(sent_on), message.payload.recipients
    supplier = recipients[0] if len(recipients) == 1 else None
    return [_Change(at, {"supplier": supplier}, dated=False), *_as_it_stands(message, at)]


def _de_appointment(message: _Message) -> list[_Change]:
    """It ends a microsecond early, so that a successor from the same instant stands whichever message comes first."""
    start = message.start("B009", "dataServiceEffectiveFromDate")
    end = message.end("B009", "dataServiceEffectiveToDate")
    if message.has("B011"):
        end = min(end, message.start("B011", "incomingDataServiceEffectiveFromDate"))
    return [
        _Change(start, {"data_service": message.given("B009", "deAppointedDataServiceDIPID")}, dated=False),
        _Change(max(end - 1, start), {"data_service": codes.ITEM_ENDED}),
    ]


_STATUS = _copied("B025", "status", "energisationStatus")
_SEGMENT = _copied("B026", "market_segment", "marketSegmentIndicator")
_METER = (_connection, _tariff, _STATUS, _SEGMENT)
_INCOMING_SUPPLIER = _supplier("B002", "incomingSupplier", "B002", "supplierEffectiveFromDate")
_LOST = _if_present("B002", _INCOMING_SUPPLIER)
_LOST_TO_LEGACY = _if_present("B002", _sets("B002", "supplierEffectiveFromDate", supplier=codes.ITEM_ENDED))
"""In a reverse migration, the incoming supplier settles the MPAN outside MHHS."""

_READERS: Mapping[tuple[str, str], tuple[_Reader, ...]] = {
    ("IF-001", "InitialRegistration"): (_INCOMING_SUPPLIER, _domestic("B004"), *_METER),
    ("IF-001", "ChangeOfSupplier"): (_INCOMING_SUPPLIER, _domestic("B004"), *_METER),
    ("IF-002", "GainMPANInfo"): (_gain, *_METER),
    ("IF-003", "ReverseMigNotification"): (_ends_settlement("B094", "MHHSRegimeEndDate"),),
    ("IF-003", "DSDeAppRM"): (_de_appointment, _LOST_TO_LEGACY),
    ("IF-003", "MSDeAppRM"): (_LOST_TO_LEGACY,),
    ("IF-008", "EnergisationStatusChange"): (_STATUS,),
    ("IF-009", "CSSDeRegistration"): (_ends_settlement("B042", "CSSMPANDeRegistrationDate"),),
    ("IF-009", "MPANDisconnection"): (_sets("B041", "disconnectionEffectiveFromDate", status=codes.DISCONNECTED),),
    ("IF-009", "MPANReconnection"): (
        _sets("B098", "reconnectionEffectiveFromDate", status=codes.AS_BEFORE_DISCONNECTION),
    ),
    ("IF-018", "AddressChg"): (_moved,),
    ("IF-018", "DCCEnrolment"): (),
    ("IF-018", "DUOSTariffIDChg"): (_tariff,),
    ("IF-018", "DomPremInd"): (_domestic("B028"),),
    ("IF-018", "EnergyDirection"): (_connection,),
    ("IF-018", "GSPChg"): (_moved,),
    ("IF-018", "MUMIndicator"): (_connection,),
    ("IF-036", "DSAppActive"): (
        _supplier("B012", _REQUESTING_SUPPLIER, "B015", "incomingDataServiceEffectiveFromDate"),
        *(_data_service("B015"), _domestic("B028"), *_METER),
    ),
    ("IF-036", "MSAppActive"): (
        _if_present(
            "B014", _supplier("B012", _REQUESTING_SUPPLIER, "B014", "incomingMeteringServiceEffectiveFromDate")
        ),
        *(_if_present("B017", _data_service("B017")), _domestic("B028"), *_METER),
    ),
    ("IF-037", "DSDeApp"): (_de_appointment, _if_present("B011", _data_service("B011")), _LOST),
    ("IF-037", "DSDeAppUpdate"): (_data_service("B011"),),
    ("IF-037", "MSDeApp"): (_LOST,),
    ("IF-037", "MSDeAppUpdate"): (),
    ("IF-043", "ConnectionTypeChange"): (_connection,),
    ("IF-044", "MarketSegmentChange"): (_connection, _SEGMENT),
}
"""What each event says that bears on settlement, in the order in which it applies."""

INTERFACES = tuple(dict.fromkeys(interface for interface, _ in _READERS))


def registration_rows(payload: Payload) -> Iterator[dict[str, Any]]:
    """A row for each instant at which the message changes something, with its undated items apart."""
    readers = _READERS.get((payload.interface, payload.event))
    if readers is None:
        raise UnusableMessageError(f"{payload.interface} has no event {payload.event[:60]!r}")
    if payload.interface == "IF-008" and not _is_accepted(payload):
        return
    message = _Message.of(payload)
    changes: dict[tuple[int, bool], dict[str, str]] = defaultdict(dict)
    for at, items, dated in (change for read in readers for change in read(message)):
        if given := {item: value for item, value in items.items() if value is not None}:
            changes[at, dated] |= given
    for (at, dated), given in sorted(changes.items()):
        dates = {"effective_from": at, "stated_at": None if dated else message.sent_at}
        yield {"mpan": payload.site.mpan, "dispute_id": payload.dispute_id, **dates, **given}


def participant_rows(payload: Payload) -> Iterator[tuple[str, str, str | None]]:
    """The DIP id, participant id and role of each party that the message names in both ways."""
    message = _Message.of(payload)
    for (block, party), role in _PARTIES.items():
        if (dip_id := message.given(block, f"{party}DIPID")) and (mpid := message.given(block, f"{party}MPID")):
            yield dip_id, mpid, role


def _is_accepted(payload: Payload) -> bool:
    if payload.common.response is None:
        raise UnusableMessageError("the IF-008 message has no R0 block to say whether the change was accepted")
    code = payload.common.response.code
    if code.upper() not in _IS_ACCEPTED:
        raise UnusableMessageError(f"the IF-008 message's responseCode is {code[:60]!r}, and must be A, W, R, L or x")
    return _IS_ACCEPTED[code.upper()]
