"""The DIP messages about one MPAN: IF-013 defaults, IF-014 rejections and IF-040 annual consumption."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import date, datetime, timedelta
from typing import Any

from mhhs.formats.dip.envelope import DIP_MINUTES, Draft, Json, Parties, Row, class_id, kwh, midnight, stamp
from mhhs.rules import codes, days

_DIP_QUANTITIES = (*codes.QUANTITIES, "RI", "RE")
_SHAPE_FLAGS = ("A", "D", "E", "B")
_LARGEST_WH = 10**12 - 1
_PERIODS_IN_DATE = 48
_REJECTIONS_IN_PAYLOAD = 1000


class _StandIns:
    """Values that the schema allows, for items that are unknown or that were rejected for being what they are.

    The DIP refuses a message that breaks its schema, and then the sender would never hear of the rejection.
    """

    def __init__(self) -> None:
        self._notes: dict[str, None] = {}

    def value(self, item: str, true: Any, allowed: bool, stand_in: Any) -> Any:
        if not allowed:
            self._notes[f"{item} is a stand-in for {'an unknown value' if true is None else repr(true)}."] = None
        return true if allowed else stand_in

    def known(self, item: str, true: Any, stand_in: Any) -> Any:
        return self.value(item, true, true is not None, stand_in)

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(self._notes)


def defaults(row: Row, manifest: Row, parties: Parties) -> Draft:
    """IF-013, to the supplier and the data service (MDS 14.1)."""
    stand_ins = _StandIns()
    flagged = []
    for (end, wh), period in zip(_ends_and_values(row, manifest), row["periods"], strict=True):
        flag = stand_ins.value("defaultLoadShapeFlag", period["shape_flag"], period["shape_flag"] in _SHAPE_FLAGS, "D")
        value = {"defaultedSPConsumption": kwh(wh), "defaultLoadShapeFlag": flag}
        flagged.append((end, {"settlementPeriodEffectiveToDateTime": stamp(end), **value}))
    category = {
        "measurementQuantityID": row["quantity"],
        "marketSegmentIndicator": row["market_segment"],
        "domesticPremiseIndicator": stand_ins.known("The domestic flag", row["domestic"], "F") == "T",
        "consumptionComponentClassID": class_id(row["ccc_id"]),
        "consumptionComponentIndicator": "C",
    }
    dates = _by_utc_date(flagged, manifest["period_minutes"], "defaultedConsumptionPeriods")
    custom = {
        "B043": {
            "settlementImpactedDataServiceDIPID": parties.dip_id(row["data_service"]),
            "settlementImpactedSupplierDIPID": parties.dip_id(row["supplier"], "SUP"),
        },
        "B049": {
            "settlementRunExecutionDate": stamp(manifest["run_at"]),
            "settlementCode": row["run"],
            "runNumber": row["number"],
        },
        "B067": _connection(row, stand_ins),
        "B920List": [{"MQID": category, "settlementDayConsumptionPeriods": dates}],
    }
    common = {"M0": _site(row, parties, stand_ins)}
    notes = (f"Flag {row['quality']}, load shape {row['load_shape']}.", *stand_ins.notes)
    return Draft("IF-013", "ActivePowerDefaulted", row["settlement_day"], _appointed(row), custom, common, notes)


def rejections(row: Row, parties: Parties) -> Iterator[Draft]:
    """IF-014, to whoever sent the reading (MDS 2.2). Without a sender it goes to the data service or the supplier."""
    sender = row["sender"] or row["data_service"]
    recipient = (sender, None) if sender else (row["supplier"], "SUP")
    for start in range(0, len(row["periods"]), _REJECTIONS_IN_PAYLOAD):
        periods = row["periods"][start : start + _REJECTIONS_IN_PAYLOAD]
        stand_ins = _StandIns()
        for period in periods:
            stand_ins.value("periodDuration", period["minutes"], period["minutes"] == DIP_MINUTES, DIP_MINUTES)
        echoed = dict.fromkeys((period["period_end"], period["wh"], period["quality"]) for period in periods)
        custom = _echo(row, parties.dip_id(sender), echoed, DIP_MINUTES, stand_ins)
        reasons = dict.fromkeys(_reason(period["code"], period["message"]) for period in periods)
        common = {"M0": _site(row, parties, stand_ins), "R0": {"responseCode": "R", "responseMessages": list(reasons)}}
        yield Draft(
            "IF-014", "ActivePowerRejected", row["settlement_day"], (recipient,), custom, common, stand_ins.notes
        )


def de_energised_consumption(row: Row, manifest: Row, parties: Parties) -> Draft:
    """IF-014 as a warning (MDS 9.3)."""
    stand_ins = _StandIns()
    periods = [(end, wh, row["quality"]) for end, wh in _ends_and_values(row, manifest)]
    custom = _echo(row, parties.dip_id(row["data_service"]), periods, manifest["period_minutes"], stand_ins)
    warning = f"Consumption on a de-energised MPAN was settled in run {row['run']}-{row['number']}"
    common = {"M0": _site(row, parties, stand_ins), "R0": {"responseCode": "W", "responseMessages": [warning]}}
    recipients = (*_appointed(row), (row["distributor"], "LDSO"))
    event = "ConsumptionOnDeEnergisedMPAN"
    return Draft("IF-014", event, row["settlement_day"], recipients, custom, common, stand_ins.notes)


def annual_consumption(row: Row, parties: Parties) -> Draft:
    """IF-040 (MDS 15). The figure applies from the day after the year that it measures."""
    stand_ins = _StandIns()
    figure = {
        "annualConsumption": kwh(row["wh"]),
        "annualConsumptionEffectiveFromDate": midnight(row["settlement_day"] + timedelta(days=1)),
        "annualConsumptionQualityIndicator": row["quality_code"],
    }
    common = {"M0": _site(row, parties, stand_ins)}
    recipients = (*_appointed(row), (row["distributor"], "LDSO"))
    day = row["settlement_day"]
    return Draft("IF-040", "AnnualConsumption", day, recipients, {"B059": figure}, common, stand_ins.notes)


def _appointed(row: Row) -> tuple[tuple[str | None, str | None], ...]:
    return (row["supplier"], "SUP"), (row["data_service"], None)


def _reason(code: str, text: str) -> str:
    return f"{code} - {text.removeprefix(code).lstrip(' -:')}"[:200]


def _ends_and_values(row: Row, manifest: Row) -> Iterator[tuple[datetime, int]]:
    day = days.SettlementDay(row["settlement_day"], manifest["period_minutes"])
    return ((days.moment(day.start + period["period"] * day.step), period["wh"]) for period in row["periods"])


def _site(row: Row, parties: Parties, stand_ins: _StandIns) -> Json:
    return {
        "MPANCore": row["mpan"],
        "distributorDIPID": parties.dip_id(row["distributor"] or codes.HOST_DISTRIBUTORS.get(row["gsp_group"]), "LDSO"),
        "GSPGroupID": stand_ins.known("GSPGroupID", row["gsp_group"], codes.GSP_GROUPS[0]),
    }


def _connection(row: Row, stand_ins: _StandIns) -> Json:
    day_start = days.moment(days.day_start(row["settlement_day"]))
    return {
        "connectionTypeIndicator": stand_ins.known("The connection type", row["connection_type"], "W"),
        "connectionTypeEffectiveFromDate": stamp(
            stand_ins.known("The connection type's date", row["connection_type_from"], day_start)
        ),
    }


def _echo(
    row: Row, issuer: str, periods: Iterable[tuple[datetime, int, str]], minutes: int, stand_ins: _StandIns
) -> Json:
    written = []
    for end, wh, quality in periods:
        value = stand_ins.value("v", kwh(wh), abs(wh) <= _LARGEST_WH, kwh(_LARGEST_WH if wh > 0 else -_LARGEST_WH))
        flag = stand_ins.value("q", quality, quality in codes.FLAGS, "E")
        written.append((end, {"sp": stamp(end), "v": value, "q": flag, "e": None, "arc": None}))
    quantity = stand_ins.value("The quantity", row["quantity"], row["quantity"] in _DIP_QUANTITIES, "AI")
    return {
        "B044": {"issuingDataServiceDIPID": issuer},
        "B067": _connection(row, stand_ins),
        "B900": {
            "MQID": {"measurementQuantityID": quantity},
            "settlementDayConsumptionPeriods": _by_utc_date(written, minutes, "consumptionPeriods"),
        },
    }


def _by_utc_date(periods: Iterable[tuple[datetime, Json]], minutes: int, key: str) -> list[Json]:
    """The DIP's "settlement day" is a UTC date, and holds at most 48 periods."""
    dates: dict[date, list[Json]] = defaultdict(list)
    for end, period in periods:
        dates[(end - timedelta(microseconds=1)).date()].append(period)
    return [
        {
            "settlementDay": {"settlementDayDate": midnight(utc_date), "periodDuration": minutes},
            key: of_date[start : start + _PERIODS_IN_DATE],
        }
        for utc_date, of_date in sorted(dates.items())
        for start in range(0, len(of_date), _PERIODS_IN_DATE)
    ]
