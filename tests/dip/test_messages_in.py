import codecs
import copy
import json
from datetime import datetime

import pytest

from mhhs.formats.messages import decode, encode
from mhhs.rules.registration import ITEMS
from tests.dip import sending as dip
from tests.dip.examples import EVERY_KIND, FEB, LOAD_SHAPE, READING, REGISTRATIONS, registration
from tests.dip.schemas import breaches, completed, kind, schema_of

at = datetime.fromisoformat
HALF_PAST, ONE = "2026-01-15T00:30:00+00:00", "2026-01-15T01:00:00+00:00"


def rows(name, *payloads, **options):
    decoded = decode(name, [dip.body(*payloads)], **options)
    assert decoded.dead == []
    return decoded.frame.to_dicts()


def spans(*periods):
    (reading,) = rows("readings", dip.consumption(dip.utc_date(list(periods))))
    return [(f"{span['first_end']:%H:%M}", span["quality"], span["wh"]) for span in reading["spans"]]


def codes(payload, **options):
    (reading,) = rows("readings", payload, **options)
    return [(f"{one['period_end']:%H:%M}", one["code"]) for one in reading.get("format_codes", ())]


def changes(payload):
    found = {}
    for row in rows("registrations", payload):
        items = {item: row[item] for item in ITEMS if row[item] is not None}
        found.setdefault(row["effective_from"].isoformat(), {}).update(items)
    return found


@pytest.mark.parametrize(("name", "payload"), EVERY_KIND, ids=["-".join(kind(one)) for _, one in EVERY_KIND])
def test_a_whole_message_that_passes_elexons_schema_reads_as_its_example_does(shared, name, payload):
    whole = completed(payload, schema_of(shared, *kind(payload)))
    assert breaches(shared, whole) == set()
    assert rows(name, whole) == rows(name, payload)


def test_every_registration_schema_has_an_example(shared):
    files = (shared / "data" / "dip-schemas").glob("IF-*.json")
    schemas = [json.loads(file.read_bytes()) for file in files if file.name[3:6] not in "013 014 021 022 040"]
    headers = [schema["properties"]["CommonBlock"]["properties"]["S0"]["properties"] for schema in schemas]
    kinds = {(s0["interfaceID"]["enum"][0], event.strip("[]")) for s0 in headers for event in s0["eventCode"]["enum"]}
    assert kinds == set(REGISTRATIONS)


@pytest.mark.parametrize(("interface", "event"), REGISTRATIONS)
def test_each_block_of_a_registration_message_dates_its_own_items(interface, event):
    assert changes(registration(interface, event)) == REGISTRATIONS[interface, event][1]


def test_a_refused_change_of_status_changes_nothing():
    assert changes(dip.payload("IF-008", "EnergisationStatusChange", dip.status("D", FEB), R0=dip.response("R"))) == {}


def test_consumption_is_a_reading_from_its_sender():
    heading = {"mpan": dip.MPAN, "quantity": "AI", "sender": dip.DATA_SERVICE, "sent_at": at(dip.SENT)}
    span = {"first_end": at(HALF_PAST), "minutes": 30, "quality": "A", "wh": [123, 1000]}
    assert rows("readings", READING) == [heading | {"event": "ActivePower", "dispute_id": None, "spans": [span]}]


def test_a_gap_a_repeat_or_another_flag_starts_a_new_span():
    periods = [("00:30", "A"), ("01:00", "A"), ("01:00", "A"), ("01:30", "E2"), ("02:30", "E2")]
    found = spans(*(dip.period(f"2026-01-15T{end}:00+00:00", "0.001", flag) for end, flag in periods))
    assert found == [("00:30", "A", [1, 1]), ("01:00", "A", [1]), ("01:30", "E2", [1]), ("02:30", "E2", [1])]


@pytest.mark.parametrize(
    ("kwh", "wh"), [("1.9220001", 1922), ("0.0005", 1), ("-0.0005", -1), (" 2 ", 2000), (0.1, 100), (1.0005, 1001)]
)
def test_kwh_are_rounded_half_away_from_zero(kwh, wh):
    assert spans(dip.period(HALF_PAST, kwh)) == [("00:30", "A", [wh])]


@pytest.mark.parametrize("kwh", [None, "", "-", "Null", "NaN"])
def test_a_blank_value_is_no_reading_and_never_zero(kwh):
    assert spans(dip.period(HALF_PAST, kwh), dip.period(ONE, "0")) == [("01:00", "A", [0])]


@pytest.mark.parametrize("end", ["2026-01-15T00:30:00Z", "2026-01-15T01:30:00.000+01:00", "2026-01-15 00:30"])
def test_a_time_may_be_spelt_in_any_iso_way(end):
    assert spans(dip.period(end, "1")) == [("00:30", "A", [1000])]


@pytest.mark.parametrize(
    "value",
    [
        json.dumps({"payload": READING}, indent=2).encode(),
        json.dumps(READING).encode(),
        codecs.BOM_UTF8 + dip.body(READING),
        dip.body(READING).replace(b'"IF-021"', b'"PUB-021"').replace(b"[ActivePower]", b"ActivePower"),
    ],
    ids=["no array", "no wrapper", "byte-order mark", "as published"],
)
def test_the_wrapping_of_a_message_does_not_matter(value):
    assert decode("readings", [value]).frame.to_dicts() == rows("readings", READING)


def test_a_dispute_is_named_in_the_subtext():
    payloads = (dip.consumption(note=note) for note in ("Dispute: DA12", "no dispute: just late"))
    assert [row["dispute_id"] for row in rows("readings", *payloads)] == ["DA12", None]


def test_a_date_that_is_not_at_midnight_earns_ecs1014_which_survives_as_avro():
    late = dip.consumption(dip.utc_date([dip.period(HALF_PAST, "1")], start=HALF_PAST))
    assert codes(late) == [("00:30", "ECS1014")]
    frame = decode("readings", [dip.body(late, READING)]).frame
    assert decode("readings", encode("readings", frame).values).frame.equals(frame)


def test_reasons_are_required_only_on_request():
    periods = [dip.period(HALF_PAST, "1", "E2", arc="M"), dip.period(ONE, "1", "E2", e="2")]
    amendment = dip.consumption(dip.utc_date(periods))
    amendment["CommonBlock"]["S1"]["senderCorrelationID"] = "earlier"
    assert codes(amendment) == []
    assert codes(amendment, require_reasons=True) == [("00:30", "ECS1015"), ("01:00", "ECS1016")]


def test_a_load_shape_may_be_for_any_group_and_any_premises():
    any_site, reactive = dip.load_shape([(ONE, "0.5")]), dip.load_shape([(ONE, "1")], quantity="RI")
    found = rows("load_shapes", LOAD_SHAPE, any_site, reactive)
    assert [(row["gsp_group"], row["domestic"], row["period_end"], row["wh"]) for row in found] == [
        ("_C", "T", at(HALF_PAST), 250),
        (None, None, at(ONE), 500),
    ]


@pytest.mark.parametrize("common", [{}, {"S1": None, "M0": {}}], ids=["whole", "with odd blocks"])
def test_another_interface_in_a_body_is_ignored_and_logged(caplog, common):
    other = dip.payload("IF-039", "DirectContractMSRemove", {}, **common)
    del other["CustomBlock"]
    assert rows("readings", other, READING) == rows("readings", READING)
    assert "'IF-039' messages are not an input" in caplog.text


def without(payload, block, key):
    payload = copy.deepcopy(payload)
    del payload[block][key]
    return payload


UNUSABLE = {
    "not valid JSON": ("readings", dip.body(READING)[:-9]),
    "not a DIP message": ("readings", b'{"mpan": 1}'),
    "has no payload": ("readings", b"[]"),
    "no M0 block": ("readings", dip.body(without(READING, "CommonBlock", "M0"))),
    "missing required field `B900`": ("readings", dip.body(without(READING, "CustomBlock", "B900"))),
    "'0,123' is not a number of kWh": ("readings", dip.body(READING).replace(b"0.123", b"0,123")),
    "'15/01/2026' is not a time": ("readings", dip.body(READING).replace(ONE.encode(), b"15/01/2026")),
    "is not 13 digits": ("readings", dip.body(READING, dip.consumption(mpan="12"))),
    "does not read the DIP interface 'IF-099'": ("readings", dip.body(dip.payload("IF-099", "Odd", {}))),
    "IF-022 belongs on the load-shapes topic": ("readings", dip.body(READING, LOAD_SHAPE)),
    "IF-018 has no event 'Odd'": ("registrations", dip.body(dip.payload("IF-018", "Odd", {}))),
    "lacks B024.DUOSTariffID": ("registrations", dip.body(dip.payload("IF-018", "DUOSTariffIDChg", {}))),
    "no R0 block": ("registrations", dip.body(dip.payload("IF-008", "EnergisationStatusChange", {}))),
    "responseCode is 'OK'": (
        "registrations",
        dip.body(dip.payload("IF-008", "EnergisationStatusChange", dip.status("D", FEB), R0=dip.response("OK"))),
    ),
}


@pytest.mark.parametrize("cause", UNUSABLE)
def test_an_unusable_body_is_dead_as_a_whole_and_says_why(cause):
    name, value = UNUSABLE[cause]
    good = dip.body(READING if name == "readings" else registration("IF-018", "GSPChg"))
    decoded = decode(name, [good, value, good])
    assert decoded.origins.tolist() == [0, 2]
    assert cause in dict(decoded.dead)[1]
