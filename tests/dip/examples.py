"""A message of every kind that we read, with the changes that each registration message makes."""

from tests.dip import sending as dip

JAN, FEB, MAR = (f"2026-0{month}-01T00:00:00+00:00" for month in (1, 2, 3))
END_OF_FEB, JUST_BEFORE_MAR = "2026-02-28T23:59:59+00:00", "2026-02-28T23:59:59.999999+00:00"

READING = dip.consumption(
    dip.utc_date([dip.period("2026-01-15T00:30:00+00:00", "0.123"), dip.period("2026-01-15T01:00:00+00:00", "1.000")])
)
LOAD_SHAPE = dip.load_shape([("2026-01-15T00:30:00+00:00", "0.250")], gsp_group="_C", domestic="T")

_METER = dip.connection("W", "I", JAN) | dip.tariff("1", JAN) | dip.status("E", JAN) | dip.segment("S", JAN)
_TARIFF = {"duos_tariff": "1", "llf_id": "=TARIFF"}
_OF_METER = {"connection_type": "W", "direction": "I", "status": "E", "market_segment": "S", "domestic": "T"} | _TARIFF
_UNLESS_DOMESTIC = {item: value for item, value in _OF_METER.items() if item != "domestic"}
_PLACE = {"gsp_group": "_C", "distributor": dip.LONDON_DIP_ID}
_SUPPLIED = dip.supplier("ALFA", FEB) | dip.domestic("T", JAN, "B004") | _METER
_APPOINTED = dip.requesting_supplier("ALFA") | dip.data_service("1400000002", FEB) | dip.domestic("T", JAN) | _METER
_MOVED = {"B001": {"GSPGroupEffectiveFromDate": FEB}}
_ENDED = dip.appointment_ended(JAN, END_OF_FEB)
_SERVED = {"data_service": dip.DATA_SERVICE}
_METERED = {"B014": {"incomingMeteringServiceEffectiveFromDate": FEB}}
_EXPORTS = dip.connection("L", "E", FEB), {FEB: {"connection_type": "L", "direction": "E"}}

REGISTRATIONS = {
    ("IF-001", "InitialRegistration"): (_SUPPLIED, {JAN: _OF_METER, FEB: {"supplier": "ALFA"} | _PLACE}),
    ("IF-001", "ChangeOfSupplier"): (_SUPPLIED, {JAN: _OF_METER, FEB: {"supplier": "ALFA"} | _PLACE}),
    ("IF-002", "GainMPANInfo"): (_METER, {JAN: _UNLESS_DOMESTIC, "2026-01-16T00:00:00+00:00": _PLACE}),
    ("IF-003", "ReverseMigNotification"): ({"B094": {"MHHSRegimeEndDate": END_OF_FEB}}, {MAR: {"supplier": ""}}),
    ("IF-003", "DSDeAppRM"): (
        _ENDED | dip.supplier("BRAV", MAR),
        {JAN: _SERVED, JUST_BEFORE_MAR: {"data_service": ""}, MAR: {"supplier": ""}},
    ),
    ("IF-003", "MSDeAppRM"): (dip.supplier("BRAV", MAR), {MAR: {"supplier": ""}}),
    ("IF-008", "EnergisationStatusChange"): (dip.status("D", FEB), {FEB: {"status": "D"}}),
    ("IF-009", "CSSDeRegistration"): ({"B042": {"CSSMPANDeRegistrationDate": MAR}}, {MAR: {"supplier": ""}}),
    ("IF-009", "MPANDisconnection"): ({"B041": {"disconnectionEffectiveFromDate": FEB}}, {FEB: {"status": "X"}}),
    ("IF-009", "MPANReconnection"): ({"B098": {"reconnectionEffectiveFromDate": FEB}}, {FEB: {"status": "=BEFORE"}}),
    ("IF-018", "AddressChg"): (_MOVED, {FEB: _PLACE}),
    ("IF-018", "DCCEnrolment"): ({}, {}),
    ("IF-018", "DUOSTariffIDChg"): (dip.tariff("1", FEB), {FEB: _TARIFF}),
    ("IF-018", "DomPremInd"): (dip.domestic("F", FEB), {FEB: {"domestic": "F"}}),
    ("IF-018", "EnergyDirection"): _EXPORTS,
    ("IF-018", "GSPChg"): (_MOVED, {FEB: _PLACE}),
    ("IF-018", "MUMIndicator"): _EXPORTS,
    ("IF-036", "DSAppActive"): (
        _APPOINTED,
        {JAN: _OF_METER, FEB: {"supplier": "ALFA", "data_service": "1400000002"} | _PLACE},
    ),
    ("IF-036", "MSAppActive"): (
        dip.requesting_supplier("ALFA") | _METERED | dip.domestic("T", JAN) | _METER,
        {JAN: _OF_METER, FEB: {"supplier": "ALFA"} | _PLACE},
    ),
    ("IF-037", "DSDeApp"): (
        _ENDED | dip.data_service("1400000002", MAR, "B011"),
        {JAN: _SERVED, JUST_BEFORE_MAR: {"data_service": ""}, MAR: {"data_service": "1400000002"}},
    ),
    ("IF-037", "DSDeAppUpdate"): (dip.data_service("1400000002", MAR, "B011"), {MAR: {"data_service": "1400000002"}}),
    ("IF-037", "MSDeApp"): (dip.supplier("BRAV", MAR), {MAR: {"supplier": "BRAV"} | _PLACE}),
    ("IF-037", "MSDeAppUpdate"): ({}, {}),
    ("IF-043", "ConnectionTypeChange"): _EXPORTS,
    ("IF-044", "MarketSegmentChange"): (
        dip.connection("W", "I", JAN) | dip.segment("A", FEB),
        {JAN: {"connection_type": "W", "direction": "I"}, FEB: {"market_segment": "A"}},
    ),
}


def registration(interface: str, event: str) -> dict:
    accepted = {"R0": dip.response("A")} if interface == "IF-008" else {}
    return dip.payload(interface, event, REGISTRATIONS[interface, event][0], **accepted)


EVERY_KIND = [
    ("readings", READING),
    ("load_shapes", LOAD_SHAPE),
    *(("registrations", registration(*kind)) for kind in REGISTRATIONS),
]
