"""DIP messages as participants send them, with only the items that bear on settlement."""

import json

MPAN = "1200000010000"
DATA_SERVICE, LONDON_DIP_ID = "1400000001", "2500000001"
SENT = "2026-01-16T04:00:00+00:00"


def body(*payloads: dict) -> bytes:
    return json.dumps([{"payload": one} for one in payloads]).encode()


def payload(interface, event, blocks, *, mpan=MPAN, sender=DATA_SERVICE, sent=SENT, note=None, **common) -> dict:
    header = {
        "S0": {"interfaceID": interface, "eventCode": f"[{event}]"},
        "S1": {
            "subText": note,
            "senderUniqueReference": f"S-{interface}-{sender}-SDS-20260116-1",
            "senderTimestamp": sent,
            "senderDIPID": sender,
        },
    }
    site = {"M0": site_of(mpan)} if mpan else {}
    return {"CommonBlock": header | site | common, "CustomBlock": blocks}


def site_of(mpan, distributor=LONDON_DIP_ID, gsp_group="_C") -> dict:
    return {"MPANCore": mpan, "distributorDIPID": distributor, "GSPGroupID": gsp_group}


def period(end, kwh, quality="A", **reasons) -> dict:
    return {"sp": end, "v": kwh, "q": quality, "e": None, "arc": None} | reasons


def utc_date(periods, start="2026-01-15T00:00:00+00:00", minutes=30) -> dict:
    return {"settlementDay": {"settlementDayDate": start, "periodDuration": minutes}, "consumptionPeriods": periods}


def consumption(*dates, quantity="AI", event="ActivePower", **envelope) -> dict:
    block = {"MQID": {"measurementQuantityID": quantity}, "settlementDayConsumptionPeriods": list(dates)}
    return payload("IF-021", event, {"B900": block}, **envelope)


def load_shape(values, segment="S", connection="W", quantity="AI", gsp_group=None, domestic=None, sent=SENT) -> dict:
    category = {
        "loadShapeGSPGroupID": gsp_group,
        "connectionTypeIndicator": connection,
        "marketSegmentIndicator": segment,
        "loadShapeDomesticPremiseIndicator": domestic,
        "measurementQuantityID": quantity,
    }
    periods = [{"sp": end, "loadShapePeriodValue": kwh, "defaultLoadShapeFlag": "A"} for end, kwh in values]
    shapes = [{"LSGSettlementPeriods": [{"LSGroup": category, "LSGroupSettlementPeriods": periods}]}]
    return payload("IF-022", "LSSPeriodData", {"B903List": shapes}, mpan=None, sent=sent)


def dip_id(mpid: str) -> str:
    return mpid.encode().hex().upper().rjust(10, "1")


def supplier(mpid, start) -> dict:
    party = {"incomingSupplierDIPID": dip_id(mpid), "incomingSupplierMPID": mpid}
    return {"B002": party | {"supplierEffectiveFromDate": start}}


def requesting_supplier(mpid) -> dict:
    role = "serviceProviderAppointmentRequestingSupplier"
    return {"B012": {f"{role}DIPID": dip_id(mpid), f"{role}MPID": mpid}}


def data_service(party, start, block="B015") -> dict:
    ids = {"incomingDataServiceDIPID": party, "incomingDataServiceMPID": "DSV" + chr(ord("A") + int(party[-1]))}
    return {block: ids | {"incomingDataServiceEffectiveFromDate": start}}


def appointment_ended(start, end) -> dict:
    dates = {"dataServiceEffectiveFromDate": start, "dataServiceEffectiveToDate": end}
    return {"B009": {"deAppointedDataServiceDIPID": DATA_SERVICE, **dates}}


def domestic(flag, start, block="B028") -> dict:
    return {block: {"domesticPremiseIndicator": flag == "T", "domesticPremiseIndicatorEffectiveFromDate": start}}


def connection(kind, direction, start) -> dict:
    items = {"connectionTypeIndicator": kind, "energyDirection": direction}
    return {"B023": items | {"connectionTypeEffectiveFromDate": start}}


def tariff(tariff_id, start) -> dict:
    return {"B024": {"DUOSTariffID": tariff_id, "DUOSTariffIDEffectiveFromDate": start}}


def status(code, start) -> dict:
    return {"B025": {"energisationStatus": code, "energisationStatusEffectiveFromDate": start}}


def segment(code, start) -> dict:
    return {"B026": {"marketSegmentIndicator": code, "marketSegmentIndicatorEffectiveFromDate": start}}


def response(code) -> dict:
    return {"responseCode": code, "responseMessages": ["RCP0000 - Message Success"]}
