import json
from datetime import UTC, datetime

import polars as pl
import pytest

from mhhs.errors import ServiceError
from mhhs.formats import messages
from mhhs.formats.catalogue import row_schema
from mhhs.streaming.kafka.batches import records_of
from mhhs.streaming.kafka.writer import RecordBatch, Writer
from mhhs.streaming.operations.dead_letters import DeadLetter, Resubmitter, dead_letters

HOSTILE = b"\x1b[2J{id}\xff not a reading"


def reading(mpan: str) -> bytes:
    span = {"first_end": datetime(2025, 1, 15, 0, 30, tzinfo=UTC), "minutes": 30, "quality": "A", "wh": [7]}
    frame = pl.DataFrame([{"mpan": mpan, "event": "ActivePower", "spans": [span]}], row_schema("readings"))
    return messages.encode("readings", frame).values[0]


def add_letters(rig, *values: bytes) -> None:
    """As a release that could not read these messages would have left them."""
    origin = {"topic": "old.readings", "partition": 0, "received_at": datetime(2025, 1, 16, tzinfo=UTC), "cause": "?"}
    rows = [origin | {"offset": offset, "value": value} for offset, value in enumerate(values)]
    Writer(rig.cluster).send(
        records_of(rig.cluster, [("dead_letters", pl.DataFrame(rows, row_schema("dead_letters")))])
    )


@pytest.fixture
def command(mhhs):
    def run(rig, *arguments):
        return mhhs("dead-letters", *arguments, "--kafka", rig.settings.kafka, "--prefix", rig.settings.prefix)

    return run


@pytest.fixture(scope="module")
def old_letters(new_rig):
    rig = new_rig()
    add_letters(rig, reading("1200000000020"), HOSTILE, reading("1200000000030"))
    return rig


def test_a_letter_is_listed_shown_mended_and_taken_in_once(rig, command, tmp_path):
    rig.add_worker("intake", "ledger")
    Writer(rig.cluster).send([RecordBatch("readings", [b"key"], [HOSTILE], 1)])
    rig.wait_until(lambda: rig.records("dead_letters"))

    identity, _, origin, cause = command(rig, "list").out.split("  ")
    assert origin == f"{rig.settings.prefix}.readings/1/0" and "not DIP JSON" in cause
    shown = command(rig, "show", identity, "--out", tmp_path / "message").out
    assert r"message      \x1b[2J{id}\xff not a reading" in shown
    assert (tmp_path / "message").read_bytes() == HOSTILE
    assert "would be a dead letter again" in command(rig, "resubmit", identity).err

    (tmp_path / "message").write_bytes(reading("1200000000020"))
    mend = ("resubmit", identity, "--file", tmp_path / "message")
    assert command(rig, *mend).out == "Resubmitted 1.\n"
    assert "resubmitted already" in command(rig, *mend).err
    rig.wait_until(lambda: rig.records("rejections"))
    assert rig.published("rejections")["mpan"].to_list() == ["1200000000020"]  # it reached the ledger, unregistered
    assert command(rig, "list").out == ""
    assert json.loads(command(rig, "list", "--all", "--json").out)["resubmitted"] is True


def test_all_that_can_now_be_read_are_sent_and_an_earlier_sender_is_stopped(old_letters, command):
    earlier, first = Resubmitter(old_letters.cluster), next(dead_letters(old_letters.cluster))
    done = command(old_letters, "resubmit", "--all")
    assert (done.status, done.out) == (1, "Resubmitted 2. 1 still cannot be read.\n")
    with pytest.raises(ServiceError):
        earlier.send(first)
    assert sorted(old_letters.published("readings")["mpan"]) == ["1200000000020", "1200000000030"]
    assert [letter.resubmitted for letter in dead_letters(old_letters.cluster)] == [True, False, True]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["show", "abc"], "there is no dead letter 'abc'"),
        (["resubmit"], "give either a dead letter's id"),
        (["resubmit", "abc", "--all"], "give either a dead letter's id"),
    ],
)
def test_a_mistake_is_named(old_letters, command, arguments, message):
    done = command(old_letters, *arguments)
    assert done.status == 2 and message in done.err


def test_a_letter_is_sent_only_to_an_input_topic(old_letters):
    forged = DeadLetter("mhhs.manifests", 0, 0, datetime.now(UTC), None, b"", "?")
    assert Resubmitter(old_letters.cluster).objection(forged) == "mhhs.manifests is not an input topic"
