import json
from datetime import UTC, date, datetime, timedelta

import polars as pl
import pytest

from mhhs.errors import InputError
from mhhs.formats.catalogue import row_schema
from mhhs.formats.dip import DipFolder, DipOutbox, report_drafts
from mhhs.formats.dip.outbox import ENVIRONMENT_VARIABLE
from mhhs.formats.limits import MAX_WRITTEN_BYTES
from tests.dip.schemas import breaches, report_of

NOON = datetime(2026, 1, 15, 12, tzinfo=UTC)
RUN = {"settlement_day": date(2026, 1, 15), "run": "SF", "number": 1}


def batch(name, *rows):
    return name, pl.DataFrame(list(rows), row_schema(name))


def manifest(**items):
    return batch("manifests", RUN | {"status": "completed", "period_minutes": 30, "run_at": NOON} | items)


def rejection(count=1, sender="1400000001", **items):
    period = {"minutes": 30, "wh": 1, "quality": "A", "code": "ECS1001", "message": "Not appointed"} | items
    periods = [period | {"period_end": NOON + timedelta(minutes=30 * index)} for index in range(count)]
    return batch("rejections", {"mpan": "1200000010000", "sender": sender, "periods": periods, **RUN})


def volumes(*units, ccc_id="100", wh=1):
    kind = {"component": "L", "market_segment": "S", "connection_type": "W", "quantity": "AI", "ccc_id": ccc_id}
    row = RUN | kind | {"supplier": "ALFA", "gsp_group": "_C", "periods": [{"period": 1, "wh": wh, "mpan_count": 1}]}
    return batch("bm_unit_volumes", *(row | {"bm_unit": unit} for unit in units))


def payloads(outbox, *batches):
    return [one["payload"] for each in batches for message in outbox.add(*each) for one in json.loads(message.value)]


def test_a_run_sends_nothing_before_its_manifest_and_nothing_if_it_failed():
    assert payloads(DipOutbox(), volumes("2__CALFA000")) == []
    assert payloads(DipOutbox(), volumes("2__CALFA000"), manifest(status="failed")) == []
    assert len(payloads(DipOutbox(), volumes("2__CALFA000"), manifest())) == 1


def test_a_rejection_of_what_the_schema_forbids_still_passes_the_schema(shared):
    (payload,) = payloads(DipOutbox(), rejection(minutes=7, quality="??", wh=-(2**62)))
    assert breaches(shared, payload) == set()
    assert "q is a stand-in for '??'" in payload["CommonBlock"]["S1"]["subText"]


def test_a_recipients_payloads_are_shared_among_messages_that_kafka_takes():
    messages = list(DipOutbox().add(*rejection(count=20_000)))
    assert [message.key for message in messages] == [b"1400000001/IF-014"] * 2
    assert max(len(message.value) for message in messages) <= MAX_WRITTEN_BYTES
    assert sum(message.value.count(b'"sp"') for message in messages) == 20_000


def test_a_report_that_is_too_large_is_divided_between_bm_units(monkeypatch):
    monkeypatch.setattr(report_drafts, "LARGEST_REPORT", 0)
    found = payloads(DipOutbox(), volumes("A", "B", "C"), manifest())
    units = [report_of(payload)["REP006-R015"][0]["REP006-R032"] for payload in found]
    assert [[unit["R032"]["BMUnitID"] for unit in part] for part in units] == [["A"], ["B"], ["C"]]
    parts = [payload["CommonBlock"]["P0"] for payload in found]
    assert [(part["partNumber"], part["totalParts"], part["partitionBlockCount"]) for part in parts] == [
        (n, 3, 3) for n in (1, 2, 3)
    ]
    assert len({(part["batchId"], part["partitionBlock"]) for part in parts}) == 1


@pytest.mark.parametrize(
    ("batches", "warning"),
    [
        ((volumes("A", wh=-1), manifest()), "forbids negative losses"),
        ((volumes("A", ccc_id="X-S"), manifest()), "only numbers as class ids"),
        ((manifest(period_minutes=15),), "only 30-minute periods"),
        ((volumes("A"), manifest()), "table lacks: ALFA, the sender (role MDS)"),
        ((rejection(sender=None),), "no IF-014 tells of them"),
    ],
)
def test_whatever_the_dip_would_refuse_is_a_warning(batches, warning):
    outbox = DipOutbox()
    payloads(outbox, *batches)
    assert warning in outbox.warnings()[0]


def test_the_environment_is_dev_unless_another_is_named(monkeypatch):
    assert payloads(DipOutbox(), rejection())[0]["CommonBlock"]["S1"]["environmentTag"] == "DEV"
    monkeypatch.setenv(ENVIRONMENT_VARIABLE, "PRD")
    assert payloads(DipOutbox(), rejection())[0]["CommonBlock"]["S1"]["environmentTag"] == "PRD"
    monkeypatch.setenv(ENVIRONMENT_VARIABLE, "live")
    with pytest.raises(InputError, match="must be one of DEV"):
        DipOutbox()


def test_a_file_stays_one_array_and_an_id_never_becomes_a_path(tmp_path):
    folder = DipFolder(tmp_path / "out" / "dip")
    for count in (1, 2):
        folder.add(*rejection(count, sender="/../../x"))
    (file,) = (path for path in tmp_path.rglob("*") if path.is_file())
    assert file.parent == tmp_path / "out" / "dip"
    assert len(json.loads(file.read_bytes())) == 2


def test_a_senders_text_is_escaped():
    text = 'a "b" \\ \n\x01 £'
    (payload,) = payloads(DipOutbox(), rejection(sender=text[:10], quality=text, message=text))
    assert payload["CommonBlock"]["R0"]["responseMessages"] == [f"ECS1001 - {text}"]
    assert payload["CommonBlock"]["A0"]["primaryRecipients"] == [text[:10]]
    assert f"q is a stand-in for {text!r}." in payload["CommonBlock"]["S1"]["subText"]


def defaults(*wh):
    row = RUN | {"mpan": "1200000010000", "supplier": "ALFA", "data_service": "1400000001"}
    return batch("defaults", *(row | {"periods": [{"period": 1, "wh": one}]} for one in wh))


def test_a_reference_is_the_same_only_for_the_same_content_and_recipient():
    def references(*wh):
        found = payloads(DipOutbox(heading=manifest()[1].row(0, named=True)), defaults(*wh))
        return {payload["CommonBlock"]["S1"]["senderUniqueReference"] for payload in found}

    assert len(references(1, 2, 2)) == 4
    assert references(2) < references(1, 2)


def test_a_large_batch_reaches_each_recipient_whole_and_in_order():
    outbox = DipOutbox(heading=manifest()[1].row(0, named=True))
    messages = [message for message in outbox.add(*defaults(*range(-5, 9_995))) if message.recipient == "ALFA"]
    assert all(MAX_WRITTEN_BYTES - 2_000 < len(message.value) <= MAX_WRITTEN_BYTES for message in messages[:-1])
    blocks = [one["payload"]["CustomBlock"]["B920List"][0] for each in messages for one in json.loads(each.value)]
    periods = [block["settlementDayConsumptionPeriods"][0]["defaultedConsumptionPeriods"] for block in blocks]
    assert [period["defaultedSPConsumption"] for (period,) in periods] == [f"{n / 1000:.3f}" for n in range(-5, 9_995)]
