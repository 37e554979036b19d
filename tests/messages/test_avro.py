import random

import polars as pl
import pyarrow as pa
import pytest

from mhhs.errors import InputError
from mhhs.formats import catalogue
from mhhs.formats.avro import framing
from mhhs.formats.avro.column_reader import read_columns
from mhhs.formats.avro.reading import read_avro
from mhhs.formats.avro.strict import read_one
from mhhs.formats.limits import MAX_DEAD_LETTER_BYTES, MAX_WRITTEN_BYTES
from mhhs.formats.messages import decode, encode
from tests.messages.samples import (
    AVRO_TOPICS,
    MPAN,
    NOON,
    damaged,
    long,
    random_value,
    reading,
    reading_with_array,
    written,
)

MESSAGE_TOPICS = [name for name in AVRO_TOPICS if name not in catalogue.STANDING]
GOOD = written("readings", reading([1, 2, 3]))


def random_records(name, count, seed=1):
    chance = random.Random(seed)
    return [random_value(chance, catalogue.avro_schema(name)) for _ in range(count)]


def batch(name, records):
    return pl.DataFrame(records, catalogue.row_schema(name))


def values_of(decoded):
    return [[wh for span in spans for wh in span["wh"]] for spans in decoded.frame["spans"].to_list()]


@pytest.mark.parametrize("name", MESSAGE_TOPICS)
def test_we_write_the_same_bytes_as_fastavro(name):
    records = random_records(name, 40)
    assert encode(name, batch(name, records)[3:]).values == [written(name, record) for record in records[3:]]


@pytest.mark.parametrize("name", AVRO_TOPICS)
def test_we_read_what_fastavro_wrote(name):
    records = random_records(name, 40)
    decoded = read_avro(name, [written(name, record) for record in records], framing.own_header(name), None)
    rows = [row for record in records for row in record["rows"]] if name in catalogue.STANDING else records
    assert decoded.dead == []
    assert decoded.frame.schema == catalogue.row_schema(name)
    assert decoded.frame.to_dicts() == rows


@pytest.mark.parametrize("name", ["readings", "registrations", "rejections", "findings", "consumption_requests"])
@pytest.mark.parametrize("seed", range(3))
def test_the_column_reader_accepts_only_what_the_strict_reader_reads_alike(name, seed):
    chance, schema = random.Random(seed), framing.own_schema(name)
    intact = [written(name, record) for record in random_records(name, 100, seed)]
    values = [damaged(chance, value, keep=10) if chance.random() < 0.8 else value for value in intact * 10]
    rows, sound = read_columns(values, 10, schema.type)
    accepted = [read_one(value[10:], schema, schema) for value, ok in zip(values, sound, strict=True) if ok]
    assert 50 < len(accepted) < 900
    assert rows.filter(sound).equals(pa.array(accepted, rows.type))


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.slow
def test_damage_to_a_message_never_changes_its_neighbours(seed):
    chance = random.Random(seed)
    values = [written("readings", reading([index] * chance.randint(1, 50))) for index in range(600)]
    whole = dict(enumerate(values_of(decode("readings", values))))
    victims = set(chance.sample(range(600), 300))
    decoded = decode("readings", [damaged(chance, v) if i in victims else v for i, v in enumerate(values)])
    found = dict(zip(decoded.origins.tolist(), values_of(decoded), strict=True))
    assert sorted([*found, *dict(decoded.dead)]) == list(range(600))
    assert all(found[index] == whole[index] for index in whole.keys() - victims)


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (None, "empty"),
        (b"", "empty"),
        (b"mpan,kwh", "not DIP JSON, nor Avro"),
        (b"\xc3\x01\x00", "not DIP JSON, nor Avro"),
        (GOOD[:10], "cut short"),
        (GOOD[:-1], "cut short"),
        (GOOD + b"\x00", "1 bytes follow"),
        (GOOD + GOOD[10:], "bytes follow"),
        (GOOD.replace(b"\x02\x04AI", b"\x01\x04AI"), "no such branch"),
        (GOOD.replace(b"\x04AI", b"\x04\xff\xfe"), "not UTF-8"),
        (GOOD.replace(b"\x04AI", b"\x03AI"), "negative"),
        (GOOD.replace(b"\x3c\x02A", long(2**32 + 30) + b"\x02A"), "too large"),
        (reading_with_array(long(1) + b"\xff" * 10 + b"\x01\x00"), "too large"),
        (reading_with_array(long(-1) + long(2) + b"\x02\x00"), "stated size"),
        (b"\xc3\x01" + bytes(8) + GOOD[10:], "no known schema"),
        (b"\x00\x00\x00\x00\x01" + GOOD[10:], "no Schema Registry"),
        (written("calendar", {"settlement_day": NOON.date(), "run": "SF"}), "CalendarEntry where Reading"),
        (written("readings", reading([1], mpan="12")), "not 13 digits"),
        (written("readings", reading([1], sent_at=2**62 - 1)), "outside the years"),
        (written("readings", reading([1], sent_at=-(2**63))), "outside the years"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unusable_message_is_a_dead_letter_with_its_cause(value, cause):
    decoded = decode("readings", [GOOD, value, GOOD])
    assert decoded.origins.tolist() == [0, 2]
    assert values_of(decoded) == [[1, 2, 3], [1, 2, 3]]
    assert [index for index, _ in decoded.dead] == [1]
    assert cause in decoded.dead[0][1]


@pytest.mark.parametrize("name", [name for name in AVRO_TOPICS if catalogue.topic(name).direction == "in"])
def test_any_values_that_a_schema_allows_are_either_used_or_dead(name):
    chance = random.Random(2)
    values = [written(name, record) for record in random_records(name, 30)]
    decoded = decode(name, values + [damaged(chance, value, keep=10) for value in values * 3])
    assert decoded.dead
    assert not set(decoded.origins.tolist()) & dict(decoded.dead).keys()


def test_arrays_may_come_in_several_blocks_with_or_without_sizes():
    blocks = long(2) + long(5) + long(600) + long(-1) + long(3) + long(70_000) + b"\x00"
    values = [reading_with_array(blocks), GOOD]
    assert read_columns(values, 10, framing.own_schema("readings").type)[1].all()
    assert values_of(decode("readings", values)) == [[5, 600, 70_000], [1, 2, 3]]


def test_a_message_with_thousands_of_spans_keeps_its_place():
    long_one = reading([], spans=[reading([wh])["spans"][0] for wh in range(3000)])
    decoded = decode("readings", [GOOD, written("readings", long_one), GOOD])
    assert values_of(decoded) == [[1, 2, 3], list(range(3000)), [1, 2, 3]]


def test_a_batch_of_many_megabytes_keeps_its_order():
    spans = [reading([index] * 48)["spans"] * (2 if index % 97 == 0 else 1) for index in range(300)]
    frame = pl.concat([batch("readings", [reading([], spans=own) for own in spans])] * 60)
    decoded = decode("readings", encode("readings", frame).values)
    assert decoded.frame.equals(frame)
    assert decoded.origins.tolist() == list(range(18_000))


@pytest.mark.parametrize("name", ["readings", "system_prices", "rejections"])
def test_nothing_is_an_empty_batch_with_its_columns(name):
    assert decode(name, []).frame.schema == catalogue.row_schema(name)
    assert encode(name, catalogue.row_schema(name).to_frame()).values == []


def test_one_bad_row_kills_its_whole_message_and_no_other():
    def prices(*values):
        rows = [{"settlement_day": NOON.date(), "period": 1, "gbp_per_mwh": value} for value in values]
        return written("system_prices", {"rows": rows})

    decoded = decode("system_prices", [prices("1", "2"), prices("3", "dear", "4"), prices(), prices("5")])
    assert decoded.frame["gbp_per_mwh"].to_list() == ["1", "2", "5"]
    assert decoded.origins.tolist() == [0, 0, 3]
    assert [index for index, _ in decoded.dead] == [1]


def test_keys_name_the_parties_and_leave_a_null_empty():
    record = random_records("defaults", 1)[0] | {"supplier": "ALFA", "data_service": None, "distributor": "LOND"}
    assert encode("defaults", batch("defaults", [record | {"mpan": MPAN}])).keys == [b"ALFA//LOND/1200000010000"]


def test_a_large_table_is_shared_among_messages_in_order():
    rows = [{"distributor": "LOND", "duos_tariff": f"{index:0190}", "llf_id": "001"} for index in range(11_000)]
    values = encode("tariff_loss_factors", batch("tariff_loss_factors", rows)).values
    assert len(values) == 3
    assert max(map(len, values)) <= MAX_WRITTEN_BYTES
    assert decode("tariff_loss_factors", values).frame.to_dicts() == rows


def test_a_long_disconnection_list_becomes_numbered_parts():
    windows = [{"mpan": MPAN, "start": NOON, "end": NOON}] * 40_000
    notice = {"event_id": "E", "distributor": "", "notice_id": "1", "part": 1, "parts": 1, "rows": windows}
    parts = decode("disconnections", encode("disconnections", batch("disconnections", [notice])).values).frame
    assert parts.select("part", "parts").rows() == [(1, 2), (2, 2)]
    assert parts["rows"].list.len().sum() == 40_000
    with pytest.raises(InputError, match="Split it"):
        encode("disconnections", batch("disconnections", [notice | {"parts": 2}]))


def test_a_rejection_of_very_many_periods_is_divided():
    period = {"period_end": NOON, "minutes": 30, "wh": 1, "quality": "A", "code": "ECS1006", "message": "x" * 200}
    rejection = {"mpan": MPAN, "settlement_day": NOON.date(), "periods": [period] * 6000}
    keys, values = encode("rejections", batch("rejections", [rejection]))
    assert len(keys) == len(values) == 2
    assert decode("rejections", values).frame["periods"].list.len().sum() == 6000


def test_a_dead_letter_can_always_be_written():
    letter = {"topic": "t", "partition": 0, "offset": 0, "received_at": NOON, "key": None, "cause": "too big"}
    letters = batch("dead_letters", [letter | {"value": bytes(size)} for size in (2_000_000, 5_000_000)])
    kept = decode("dead_letters", encode("dead_letters", letters).values).frame
    assert kept["value"].bin.size().to_list() == [2_000_000, MAX_DEAD_LETTER_BYTES]
    assert kept["cause"].str.contains("of its 5000000 bytes").to_list() == [False, True]


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (lambda frame: frame.drop("run"), "lacks the columns run"),
        (lambda frame: frame.with_columns(run=pl.lit(None, pl.String)), "findings.run is null"),
        (lambda frame: frame.with_columns(wh=1.9), "does not fit"),
        (lambda frame: frame.with_columns(number=2**40), "does not fit"),
    ],
)
def test_a_batch_that_does_not_fit_is_refused_and_never_bent(change, complaint):
    with pytest.raises(InputError, match=complaint):
        encode("findings", change(batch("findings", random_records("findings", 2))))
