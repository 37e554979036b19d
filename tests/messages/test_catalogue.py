from pathlib import Path

import pytest

from mhhs.errors import InputError
from mhhs.formats import catalogue
from tests.messages import asyncapi
from tests.messages.samples import AVRO_TOPICS

ROOT = Path(__file__).parents[2]


def fields_of(avro_type):
    if isinstance(avro_type, dict):
        for field in avro_type.get("fields", []):
            yield field
            yield from fields_of(field["type"])
        yield from fields_of(avro_type.get("items"))


def test_every_schema_file_belongs_to_a_topic():
    files = {path.stem for path in (ROOT / "avro_schemas").glob("*.avsc")}
    assert files == {catalogue.topic(name).schema for name in AVRO_TOPICS}


@pytest.mark.parametrize("name", AVRO_TOPICS)
def test_a_key_is_made_of_fields_and_every_field_is_documented(name):
    assert set(catalogue.topic(name).key) <= set(catalogue.frame_schema(name))
    assert [field["name"] for field in fields_of(catalogue.avro_schema(name)) if not field.get("doc")] == []


def test_kafka_never_deletes_the_history():
    history = [topic for name, topic in catalogue.topics().items() if topic.direction == "in" or name == "ledger"]
    for config in (topic.kafka_config() for topic in history):
        assert (config["retention.ms"], config["retention.bytes"], config["cleanup.policy"]) == ("-1", "-1", "delete")


def test_a_topic_has_its_kafka_name_and_retention():
    assert catalogue.topic("bm-unit-volumes").kafka_name("live") == "live.bm-unit-volumes"
    assert catalogue.topic("rejections").kafka_config()["retention.ms"] == str(90 * 24 * 3600 * 1000)


def test_an_unknown_topic_is_refused_with_the_known_ones():
    with pytest.raises(InputError, match=r'no topic "reading".*readings, registrations'):
        catalogue.topic("reading")


def test_the_asyncapi_document_is_current():
    assert asyncapi.PATH.read_text() == asyncapi.document(), "run: python -m tests.messages.asyncapi"


def test_the_manual_lists_every_public_topic_with_its_key():
    rows = (ROOT / "docs" / "topics.md").read_text().splitlines()
    for topic in catalogue.topics().values():
        (row, *_) = [row for row in rows if f"`{topic.name.replace('_', '-')}`" in row and row.startswith("|")]
        assert topic.direction == "internal" or "/".join(topic.key) in row
