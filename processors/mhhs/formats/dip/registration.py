"""The registration messages, as changes. Each block of a message dates its own items."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from mhhs.formats.dip.payloads import Payload, instant, parsed
from mhhs.formats.limits import UnusableMessageError
from mhhs.rules import codes
from mhhs.rules.days import MINUTE

Change = tuple[int, dict[str, str | None]]

_SECOND = MINUTE // 60
_IS_ACCEPTED = {"A": True, "W": True, "R": False, "L": False, "X": False}

_BLOCKS_OF_EVENT = {
    ("IF-001", "InitialRegistration"): "B002 B004 B023 B024 B025 B026",
    ("IF-001", "ChangeOfSupplier"): "B002 B004 B023 B024 B025 B026",
    ("IF-003", "ReverseMigNotification"): "B094",
    ("IF-003", "DSDeAppRM"): "B009",
    ("IF-003", "MSDeAppRM"): "",
    ("IF-008", "EnergisationStatusChange"): "B025",
    ("IF-009", "CSSDeRegistration"): "B042",
    ("IF-009", "MPANDisconnection"): "B041",
    ("IF-009", "MPANReconnection"): "B098",
    ("IF-018", "AddressChg"): "B001",
    ("IF-018", "DCCEnrolment"): "",
    ("IF-018", "DUOSTariffIDChg"): "B024",
    ("IF-018", "DomPremInd"): "B028",
    ("IF-018", "EnergyDirection"): "B023",
    ("IF-018", "GSPChg"): "B001",
    ("IF-018", "MUMIndicator"): "B023",
    ("IF-036", "DSAppActive"): "B012 B015 B023 B024 B025 B026 B028",
    ("IF-036", "MSAppActive"): "B023 B024 B025 B026 B028",
    ("IF-037", "DSDeApp"): "B009 B011?",
    ("IF-037", "DSDeAppUpdate"): "B011",
    ("IF-037", "MSDeApp"): "",
    ("IF-037", "MSDeAppUpdate"): "",
    ("IF-043", "ConnectionTypeChange"): "B023",
    ("IF-044", "MarketSegmentChange"): "B023 B026",
}
"""The blocks that bear on settlement, in the order in which they apply. Those marked ? may be absent."""

INTERFACES = tuple(dict.fromkeys(interface for interface, _ in _BLOCKS_OF_EVENT))

_DOMESTIC = "domesticPremiseIndicatorEffectiveFromDate", {"domestic": "domesticPremiseIndicator"}
_DATA_SERVICE = "incomingDataServiceEffectiveFromDate", {"data_service": "incomingDataServiceDIPID"}
_PLAIN_BLOCKS = {
    "B004": _DOMESTIC,
    "B011": _DATA_SERVICE,
    "B015": _DATA_SERVICE,
    "B023": (
        "connectionTypeEffectiveFromDate",
        {"connection_type": "connectionTypeIndicator", "direction": "energyDirection"},
    ),
    "B025": ("energisationStatusEffectiveFromDate", {"status": "energisationStatus"}),
    "B026": ("marketSegmentIndicatorEffectiveFromDate", {"market_segment": "marketSegmentIndicator"}),
    "B028": _DOMESTIC,
}
"""For a block whose items are simply copied: the key of its date, and the key of each item."""

_PARTIES = {
    ("B002", "incomingSupplier"): "SUP",
    ("B003", "outgoingSupplier"): "SUP",
    ("B012", "serviceProviderAppointmentRequestingSupplier"): "SUP",
    ("B011", "incomingDataService"): None,
    ("B015", "incomingDataService"): None,
}


@dataclass(frozen=True)
class _Blocks:
    payload: Payload
    blocks: dict[str, Any]

    def has(self, block: str) -> bool:
        return isinstance(self.blocks.get(block), dict)

    def text(self, block: str, key: str) -> str:
        value = self.blocks[block].get(key) if self.has(block) else None
        if not isinstance(value, str | int) or not str(value).strip():
            raise UnusableMessageError(f"the {self.payload.interface} message lacks {block}.{key}")
        return str(value)

    def start(self, block: str, key: str) -> int:
        return instant(self.text(block, key))

    def end(self, block: str, key: str) -> int:
        """An end such as 23:59:59 names the last second that is included."""
        at = self.start(block, key)
        return at + _SECOND if (at + _SECOND) % MINUTE == 0 else at


def registration_rows(payload: Payload) -> Iterator[dict[str, Any]]:
    """A row for each instant at which the message changes something."""
    names = _BLOCKS_OF_EVENT.get((payload.interface, payload.event))
    if names is None:
        raise UnusableMessageError(f"{payload.interface} has no event {payload.event[:60]!r}")
    if payload.interface == "IF-008" and not _is_accepted(payload):
        return
    blocks = _Blocks(payload, parsed(payload.custom, dict[str, Any]))
    changes: dict[int, dict[str, str | None]] = defaultdict(dict)
    for name in names.split():
        if not name.endswith("?") or blocks.has(name[:-1]):
            at, items = _change(blocks, name.removesuffix("?"))
            changes[at] |= items
    for at, items in sorted(changes.items()):
        yield {"mpan": payload.site.mpan, "effective_from": at, "dispute_id": payload.dispute_id, **items}


def participant_rows(payload: Payload) -> Iterator[tuple[str, str, str | None]]:
    """The DIP id, participant id and role of each party that the message names in both ways."""
    blocks = _Blocks(payload, parsed(payload.custom, dict[str, Any]))
    for (block, party), role in _PARTIES.items():
        if blocks.has(block) and blocks.blocks[block].get(f"{party}DIPID") and blocks.blocks[block].get(f"{party}MPID"):
            yield blocks.text(block, f"{party}DIPID"), blocks.text(block, f"{party}MPID"), role


def _is_accepted(payload: Payload) -> bool:
    if payload.common.response is None:
        raise UnusableMessageError("the IF-008 message has no R0 block to say whether the change was accepted")
    code = payload.common.response.code
    if code.upper() not in _IS_ACCEPTED:
        raise UnusableMessageError(f"the IF-008 message's responseCode is {code[:60]!r}, and must be A, W, R, L or x")
    return _IS_ACCEPTED[code.upper()]


def _change(blocks: _Blocks, name: str) -> Change:
    """The GSP group and distributor come undated, in M0, so they take effect with the supplier."""
    site = blocks.payload.site
    place = {"gsp_group": site.gsp_group or None, "distributor": site.distributor or None}
    match name:
        case "B001":
            return blocks.start(name, "GSPGroupEffectiveFromDate"), place
        case "B002":
            supplier = blocks.text(name, "incomingSupplierMPID")
            return blocks.start(name, "supplierEffectiveFromDate"), {"supplier": supplier, **place}
        case "B012":
            supplier = blocks.text(name, "serviceProviderAppointmentRequestingSupplierMPID")
            return blocks.start("B015", "incomingDataServiceEffectiveFromDate"), {"supplier": supplier, **place}
        case "B009":
            return _end_of_appointment(blocks), {"data_service": codes.ITEM_ENDED}
        case "B024":
            tariff = {"duos_tariff": blocks.text(name, "DUOSTariffID"), "llf_id": codes.LOSS_FACTOR_OF_TARIFF}
            return blocks.start(name, "DUOSTariffIDEffectiveFromDate"), {**tariff}
        case "B041":
            return blocks.start(name, "disconnectionEffectiveFromDate"), {"status": codes.DISCONNECTED}
        case "B098":
            return blocks.start(name, "reconnectionEffectiveFromDate"), {"status": codes.ENERGISED}
        case "B042":
            return blocks.end(name, "CSSMPANDeRegistrationDate"), {"supplier": codes.ITEM_ENDED}
        case "B094":
            return blocks.end(name, "MHHSRegimeEndDate"), {"supplier": codes.ITEM_ENDED}
    date_key, item_keys = _PLAIN_BLOCKS[name]
    return blocks.start(name, date_key), {item: blocks.text(name, key) for item, key in item_keys.items()}


def _end_of_appointment(blocks: _Blocks) -> int:
    """A microsecond early, so that a successor from the same instant stands whichever message comes first."""
    end = blocks.end("B009", "dataServiceEffectiveToDate")
    if blocks.has("B011"):
        end = min(end, blocks.start("B011", "incomingDataServiceEffectiveFromDate"))
    return max(end - 1, blocks.start("B009", "dataServiceEffectiveFromDate"))
