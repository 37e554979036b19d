"""Items of the messages that we write, with figures that can be checked by hand."""

import json

import pytest

import mhhs
from tests.dip import sending as dip
from tests.dip.schemas import report_of

REGISTRATIONS = """mpan,effective_from,supplier,gsp_group,market_segment,connection_type,direction,status,llf_id
1200000000011,2025-01-01,ALFA,_C,S,W,I,E,001
"""
EVENT = {
    "registrations": REGISTRATIONS + "1200000000002,2025-01-01,ALFA,_C,A,L,I,E,001",
    "readings": """mpan,period_end,kwh
1200000000002,2025-01-08T17:30Z,50
1200000000002,2025-01-15T17:30Z,10
1200000000011,2025-01-08T17:30Z,0.6
1200000000011,2025-01-15T17:30Z,0.1""",
    "disconnections": """event_id,mpan,start,end
E1,1200000000002,2025-01-15T17:00Z,2025-01-15T17:30Z
E1,1200000000011,2025-01-15T17:00Z,2025-01-15T17:30Z""",
    "demand_control": "event_id,stage,kind,start,end,mw\nE1,1,disconnection,2025-01-15T17:00Z,2025-01-15T17:30Z,600",
    "system_prices": "settlement_day,period,gbp_per_mwh\n2025-01-15,35,250",
    "reference_days": "event_id,settlement_day,reference_day\nE1,2025-01-15,2025-01-08",
    "line_loss_factors": "distributor,llf_id,settlement_day,period,factor\nLOND,001,2025-01-15,35,1.1",
}


def sent_to_alfa(folder, tables, interface, **options):
    tables = tables | {"calendar": "settlement_day,run,run_at\n2025-01-15,SF,2027-01-01T12:00Z"}
    for name, text in tables.items():
        (folder / f"{name}.csv").write_text(text + "\n")
    out = folder.with_name(f"{folder.name}-out")
    assert mhhs.settle(folder, out, dip=True, **options).completed
    return [one["payload"] for one in json.loads((out / f"dip/2025-01-15/SF-1/{interface}-ALFA.json").read_bytes())]


def test_advanced_disconnection_volumes_are_not_also_in_the_bm_unit_items(tmp_path):
    (payload,) = sent_to_alfa(tmp_path, EVENT, "REP-006", derive_load_shapes=True)
    (event,) = report_of(payload)["REP006-R015"][0]["REP006-R032"][0]["REP006-R051"]
    assert event["R107"] == {
        "dailyAdvancedDemandDisconnectionVolume": "0.040000",  # 50 − 10 kWh
        "dailyAdvancedDemandDisconnectionVolumeLosses": "0.004000",
        "dailyBMUnitDemandDisconnectionVolume": "0.000500",  # 0.6 − 0.1 kWh
        "dailyBMUnitDemandDisconnectionVolumeLosses": "0.000050",
    }


def half_hours():
    return [f"2025-01-{15 + n // 48}T{n // 2 % 24:02}:{n % 2 * 30:02}:00Z" for n in range(1, 49)]


def as_if_022(flags):
    shape = dip.load_shape([(end, "0.2") for end in half_hours()])
    periods = shape["CustomBlock"]["B903List"][0]["LSGSettlementPeriods"][0]["LSGroupSettlementPeriods"]
    for period, flag in zip(periods, flags, strict=True):
        period["defaultLoadShapeFlag"] = flag
    return dip.body(shape)


def as_download(flags):
    category = {"marketSegmentIndicator": "S", "connectionTypeIndicator": "W", "measurementQuantityId": "AI"}
    rows = [
        category | {"settlementPeriodEndDateTime": end, "loadShapePeriodValue": 0.2, "defaultLoadShapeFlag": flag}
        for end, flag in zip(half_hours(), flags, strict=True)
    ]
    return json.dumps({"data": rows}).encode()


@pytest.mark.parametrize("written", [as_if_022, as_download])
def test_a_default_has_the_flag_of_its_shape_or_a_stand_in_that_is_named(tmp_path, written):
    (tmp_path / "shapes.json").write_bytes(written(["A", "B", None, *"E" * 45]))
    tables = {"registrations": REGISTRATIONS, "readings": "mpan,period_end,kwh\n1200000000011,2025-01-15T00:30Z,1"}
    (payload,) = sent_to_alfa(tmp_path, tables, "IF-013")
    (day,) = payload["CustomBlock"]["B920List"][0]["settlementDayConsumptionPeriods"]
    assert [period["defaultLoadShapeFlag"] for period in day["defaultedConsumptionPeriods"]] == [*"BD", *"E" * 45]
    assert "defaultLoadShapeFlag is a stand-in" in payload["CommonBlock"]["S1"]["subText"]
