"""Registration messages in the orders in which a supplier receives them. 15 January has 1 kWh or a shape of 0.2."""

from datetime import date

import polars as pl
import pytest

from mhhs.formats.catalogue import row_schema
from mhhs.formats.history import Step
from mhhs.formats.messages import decode, encode
from mhhs.local import Engine
from tests.dip import sending as dip
from tests.market import Outcome, ends

DAY = date(2025, 1, 15)
LONG_AGO, JUNE, TENTH, FEB = (
    f"{day}T00:00:00+00:00" for day in ("2024-01-01", "2024-06-01", "2025-01-10", "2025-02-01")
)
ENDS = [end.isoformat() for end in ends(DAY)]
READING = dip.consumption(dip.utc_date([dip.period(ENDS[0], "1")], start="2025-01-15"), sent="2025-01-16")
OTHER_SERVICE = "1400000002"


def meter(status="E", direction="I"):
    blocks = dip.connection("W", direction, LONG_AGO) | dip.tariff("1", LONG_AGO) | dip.status(status, LONG_AGO)
    return blocks | dip.segment("S", LONG_AGO) | dip.domestic("T", LONG_AGO) | dip.domestic("T", LONG_AGO, "B004")


def appointed(supplier="ALFA", start=LONG_AGO, service=dip.DATA_SERVICE, **items):
    blocks = dip.requesting_supplier(supplier) | dip.data_service(service, start) | meter(**items)
    return dip.payload("IF-036", "DSAppActive", blocks, sent=start)


def supplied(current_service):
    blocks = dip.supplier("BRAV", TENTH) | meter() | {"B005": {"currentDataServiceDIPID": current_service}}
    return dip.payload("IF-001", "ChangeOfSupplier", blocks, sent=TENTH)


def gained(*recipients):
    blocks = meter() | {"B005": {"currentDataServiceDIPID": dip.DATA_SERVICE}}
    return dip.payload("IF-002", "GainMPANInfo", blocks, sent=TENTH, A0={"primaryRecipients": list(recipients)})


def lost(interface, event):
    blocks = dip.appointment_ended(LONG_AGO, "2025-01-09T23:59:59Z") | dip.supplier("BRAV", TENTH)
    return dip.payload(interface, event, blocks, sent=TENTH)


def turned(sent=FEB, connected=LONG_AGO):
    return dip.payload("IF-018", "EnergyDirection", dip.connection("W", "E", connected), sent=sent)


def reconnected(start):
    return dip.payload("IF-009", "MPANReconnection", {"B098": {"reconnectionEffectiveFromDate": start}})


DISCONNECTED = dip.payload("IF-009", "MPANDisconnection", {"B041": {"disconnectionEffectiveFromDate": JUNE}})


@pytest.fixture
def settle(tmp_path):
    """Plays each message as a topic gives it, after a trip through Avro. A dict of items is a dated registration."""

    def step(message):
        if "CommonBlock" not in message:
            return Step("registrations", pl.from_dicts([{"mpan": dip.MPAN, **message}], row_schema("registrations")))
        name = {"IF-021": "readings", "IF-022": "load_shapes"}.get(message["CommonBlock"]["S0"]["interfaceID"])
        decoded = decode(name := name or "registrations", [dip.body(message)])
        assert decoded.dead == []
        return Step(name, decode(name, encode(name, decoded.frame).values).frame)

    def play(*messages):
        parties = [{"dip_id": dip.dip_id("BRAV"), "mpid": "BRAV"}]
        steps = [Step("participants", pl.from_dicts(parties, row_schema("participants")))]
        steps += map(step, [dip.load_shape([(end, "0.2") for end in ENDS]), *messages])
        steps.append(Step("calendar", pl.from_dicts([{"settlement_day": DAY, "run": "SF"}], row_schema("calendar"))))
        with Engine.new(tmp_path) as engine:
            return Outcome([output for one in steps for output in engine.play(one)])

    return play


def first_period(outcome, column="supplier"):
    return outcome.rows("bm_unit_volumes", column, "mwh", period=1, component="C")


def said(outcome, kind):
    return outcome.rows("findings", "message", kind=kind)


@pytest.mark.parametrize("event", ["DSDeApp", "MSDeApp"])
def test_a_de_appointment_names_the_supplier_that_gains(settle, event):
    assert first_period(settle(appointed(), lost("IF-037", event))) == [("BRAV", "0.000200")]


@pytest.mark.parametrize("event", ["DSDeAppRM", "MSDeAppRM"])
def test_a_customer_lost_to_a_legacy_supplier_is_settled_for_no_one(settle, event):
    assert first_period(settle(appointed(), lost("IF-003", event))) == []


def test_a_gain_is_its_recipients_from_the_day_that_it_was_sent(settle):
    outcome = settle(appointed(service=OTHER_SERVICE), gained(dip.dip_id("BRAV")), READING)
    assert first_period(outcome) == [("BRAV", "0.001000")]
    assert "taken from 2025-01-10T00:00:00Z" in said(outcome, "undated_supplier")[0]


@pytest.mark.parametrize("order", [1, -1])
def test_a_gain_gives_way_to_the_appointment_that_dates_it(settle, order):
    outcome = settle(*[gained("2300000009"), appointed("BRAV", "2025-01-09")][::order])
    assert (first_period(outcome), said(outcome, "undated_supplier")) == ([("BRAV", "0.000200")], [])


def test_a_gain_with_no_recipient_lacks_only_a_supplier(settle):
    (message,) = said(settle(gained(None)), "incomplete_registration")
    assert message.endswith("it has no supplier.")


def test_the_current_data_service_may_send_readings(settle):
    assert first_period(settle(supplied(dip.DATA_SERVICE), READING)) == [("BRAV", "0.001000")]


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("dated", [appointed("BRAV", TENTH, OTHER_SERVICE), lost("IF-037", "DSDeApp")])
def test_the_current_data_service_gives_way_to_its_successor_or_its_end(settle, dated, order):
    assert settle(*[supplied(dip.DATA_SERVICE), dated][::order], READING).codes() == [("00:30", "ECS1001")]


def test_the_appointment_of_a_metering_service_registers_the_mpan(settle):
    blocks = dip.requesting_supplier("ALFA") | {"B014": {"incomingMeteringServiceEffectiveFromDate": TENTH}} | meter()
    message = dip.payload("IF-036", "MSAppActive", blocks | dip.data_service(dip.DATA_SERVICE, TENTH, "B017"))
    assert first_period(settle(message, READING)) == [("ALFA", "0.001000")]


def test_a_back_dated_change_of_group_outlasts_an_appointment(settle):
    moved = dip.payload("IF-018", "GSPChg", {"B001": {"GSPGroupEffectiveFromDate": JUNE}})
    moved["CommonBlock"]["M0"]["GSPGroupID"] = "_A"
    assert first_period(settle(appointed(start=TENTH), moved), "gsp_group") == [("_A", "0.000200")]


@pytest.mark.parametrize("start", [JUNE, TENTH])
@pytest.mark.parametrize(("status", "settled"), [("E", [("ALFA", "0.000200")]), ("D", [])])
def test_a_reconnection_brings_back_the_status_from_before(settle, start, status, settled):
    outcome = settle(appointed(status=status), DISCONNECTED, reconnected(start))
    assert (first_period(outcome), said(outcome, "incomplete_registration")) == (settled, [])


def test_a_reconnection_follows_a_status_that_is_learnt_later(settle):
    assert first_period(settle(reconnected(TENTH), DISCONNECTED, appointed(), READING)) == [("ALFA", "0.001000")]


def test_a_reconnection_with_no_status_before_it_is_a_finding(settle):
    items = {"supplier": "ALFA", "gsp_group": "_C", "market_segment": "S", "connection_type": "W", "direction": "I"}
    outcome = settle({"effective_from": ends(date(2024, 1, 1))[0], **items}, reconnected(JUNE))
    assert "its status is U" in said(outcome, "incomplete_registration")[0]


@pytest.mark.parametrize(
    "messages",
    [
        [appointed(), READING, turned()],
        [turned(), appointed(), READING],
        [appointed(), READING, turned(connected="2020-01-01")],
        [appointed(), READING, turned(), appointed(start="2025-03-01", direction="E")],
    ],
    ids=["in order", "out of order", "connected earlier", "said again"],
)
def test_a_direction_sent_in_february_does_not_rewrite_january(settle, messages):
    outcome = settle(*messages)
    assert first_period(outcome) == [("ALFA", "0.001000")]
    (message,) = said(outcome, "undated_direction")
    assert "taken from 2025-02-01T00:00:00Z, when the message was sent" in message


def test_a_direction_counts_from_its_message_on(settle):
    outcome = settle(appointed(), turned(sent=TENTH))
    assert (first_period(outcome), said(outcome, "undated_direction")) == ([("ALFA", "0.000000")], [])


def test_a_direction_counts_from_a_new_connection(settle):
    outcome = settle(appointed(), READING, turned(connected=TENTH))
    assert first_period(outcome) == [("ALFA", "0.000000")]
    assert "taken from 2025-01-10T00:00:00Z" in said(outcome, "undated_direction")[0]


@pytest.mark.parametrize(("day", "mwh"), [(date(2025, 1, 5), "0.000000"), (date(2025, 1, 20), "0.001000")])
def test_a_dated_registration_settles_when_the_direction_changed(settle, day, mwh):
    dated = {"effective_from": ends(day)[0], "direction": "E"}
    outcome = settle(appointed(), READING, turned(connected=JUNE), dated)
    assert (first_period(outcome), said(outcome, "undated_direction")) == ([("ALFA", mwh)], [])
