from pathlib import Path

import pytest

from mhhs.errors import InputError
from mhhs.formats import catalogue
from mhhs.formats.output import flat_table
from mhhs.rules.classes import CLASS_OF
from mhhs.rules.shapes import CATEGORY
from tests.messages import contract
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


def test_the_schemas_the_asyncapi_document_and_the_manual_follow_from_the_catalogue():
    stale = [path.name for path, text in contract.generated().items() if not path.exists() or path.read_text() != text]
    assert not stale, "run: python -m tests.messages.contract"


@pytest.mark.parametrize("name", [name for name, it in catalogue.topics().items() if it.columns and not it.record])
def test_a_schema_that_is_written_by_hand_has_the_declared_columns(name):
    written = {field["name"]: field["type"] for field in catalogue.avro_schema(name)["fields"]}
    for column, declared in catalogue.topic(name).columns.items():
        assert written.get(column) == (contract.avro_field(column, declared)["type"] if declared.in_message else None)


@pytest.mark.parametrize("name", catalogue.STANDING)
def test_a_standing_table_is_told_apart_and_filed_by_its_own_columns(name):
    table = catalogue.topic(name)
    columns = {*table.columns, *(["quality"] if "qualities" in table.columns else [])}
    assert set() < set(table.same_thing) <= columns
    assert not table.by_day or {"settlement_day", "period_end"} & columns
    assert table.by_day or not table.dropped_with_day


def test_the_rules_and_the_catalogue_agree_on_what_a_class_and_a_shape_are():
    assert catalogue.topic("consumption_classes").same_thing == ("component", *CLASS_OF)
    assert catalogue.topic("load_shapes").same_thing == (*CATEGORY, "period_end", "derived")


def test_every_report_has_a_file_that_its_messages_can_fill():
    assert set(catalogue.RUN_REPORTS) <= {file.topic for file in catalogue.OUTPUT_FILES.values()}
    for name, file in catalogue.OUTPUT_FILES.items():
        assert flat_table(name, catalogue.frame_schema(file.topic).to_frame()).columns == list(file.columns)


def test_the_manual_gives_the_columns_of_the_files_that_belong_to_no_run():
    page = (ROOT / "docs" / "files.md").read_text()
    for name in ("rejections", "dce_assessments", "dead_letters"):
        assert f"| `{name}.csv` | {', '.join(catalogue.OUTPUT_FILES[name].columns)}" in page
