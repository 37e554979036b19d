"""Writes all that follows from topics/catalogue.toml: `python -m tests.messages.contract`."""

import json
import re
from pathlib import Path
from typing import Any

from mhhs.formats import catalogue
from mhhs.formats.declarations import DeclaredColumn, Topic
from mhhs.formats.folder.layout import COLUMNS, TABLES
from tests.messages import asyncapi, release_schemas

ROOT = Path(__file__).parents[2]
AVRO_TYPES = {
    **dict.fromkeys(("text", "digits", "decimal"), "string"),
    "day": {"type": "int", "logicalType": "date"},
    "time": {"type": "long", "logicalType": "timestamp-micros"},
    "int": "int",
    "long": "long",
    "watt-hours": "long",
    "boolean": "boolean",
}


def avro_field(name: str, column: DeclaredColumn) -> dict[str, Any]:
    kind = AVRO_TYPES[column.field.type]
    if column.optional:
        return {"name": name, "type": ["null", kind], "default": None, "doc": column.doc}
    default = {} if column.default is None else {"default": column.default}
    return {"name": name, "type": kind, "doc": column.doc, **default}


def avro_schema(topic: Topic) -> str:
    """Laid out with a line for each column."""
    lines: list[str] = []

    def fields(columns: dict[str, DeclaredColumn]) -> list[Any]:
        first = len(lines)
        lines.extend(json.dumps(avro_field(*each), ensure_ascii=False) for each in columns.items())
        return [f"<line {number}>" for number in range(first, len(lines))]

    def listed(name: str, columns: dict[str, DeclaredColumn], item_doc: str, doc: str) -> dict[str, Any]:
        item = {"type": "record", "name": topic.item_record, "doc": item_doc, "fields": fields(columns)}
        return {"name": name, "type": {"type": "array", "items": item}, "doc": doc}

    if topic.group == "standing":
        replacing = "Rows in order. A later row about the same thing replaces an earlier one."
        members = [listed("rows", topic.columns, "One row of the table.", replacing)]
    else:
        members = fields(topic.columns)
    if topic.period_columns:
        members.append(listed("periods", topic.period_columns, "One period's figures.", topic.periods_doc))
    record = {"type": "record", "name": topic.record, "namespace": "mhhs", "doc": topic.doc, "fields": members}
    text = json.dumps(record, indent=2, ensure_ascii=False)
    return re.sub(r'"<line (\d+)>"', lambda found: lines[int(found[1])], text) + "\n"


def with_table(page: str, header: str, rows: list[list[str]]) -> str:
    """The page with other rows under the one table that has this header."""
    before, after = page.split(f"{header}\n")
    rule, _, after = after.partition("\n")
    body = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    return f"{before}{header}\n{rule}\n{body}" + re.sub(r"\A(\|.*\n)*", "", after)


def files_page(page: str) -> str:
    def columns(name: str) -> str:
        written = (it if column.is_required_in_file else f"*{it}*" for it, column in COLUMNS[name].items())
        return ", ".join(written).replace("*, *", ", ")

    first = ("registrations", "readings", "calendar")
    inputs = [[f"`{name}`", columns(name)] for name in dict.fromkeys((*first, *TABLES))]
    of_a_run = (*catalogue.RUN_REPORTS, "annual_consumption")
    files = catalogue.OUTPUT_FILES.items()
    reports = [[f"`{name}.csv`", ", ".join(file.columns)] for name, file in files if file.topic in of_a_run]
    return with_table(with_table(page, "| Table | Columns |", inputs), "| A run's file | Columns |", reports)


def topics_page(page: str) -> str:
    def cells(topic: Topic) -> dict[str, str]:
        schema = f"[{topic.schema}](../avro_schemas/{topic.schema}.avsc)" if topic.schema else "[DIP JSON](dip.md)"
        return {
            "Topic": f"`{topic.name.replace('_', '-')}`",
            "Key": f"`{'/'.join(topic.key)}`",
            "Schema": schema,
            "Kept": "the latest for each key" if topic.compacted else topic.retention.replace("forever", "for ever"),
            "Holds": topic.description.removesuffix("."),
        }

    for headings, direction, is_standing in (
        (("Topic", "Key", "Schema", "Holds"), "in", False),
        (("Topic", "Schema", "Holds"), "in", True),
        (("Topic", "Key", "Schema", "Kept", "Holds"), "out", False),
        (("Topic", "Holds"), "internal", False),
    ):
        topics = (it for it in catalogue.topics().values() if it.direction == direction)
        rows = [cells(topic) for topic in topics if (topic.group == "standing") == is_standing]
        page = with_table(page, f"| {' | '.join(headings)} |", [[row[it] for it in headings] for row in rows])
    return page


def generated() -> dict[Path, str]:
    declared = (topic for topic in catalogue.topics().values() if topic.record)
    files, topics = ROOT / "docs" / "files.md", ROOT / "docs" / "topics.md"
    return {
        **{ROOT / "avro_schemas" / f"{topic.schema}.avsc": avro_schema(topic) for topic in declared},
        asyncapi.PATH: asyncapi.document(),
        files: files_page(files.read_text()),
        topics: topics_page(topics.read_text()),
    }


if __name__ == "__main__":
    for path, text in generated().items():
        path.write_text(text)
    release_schemas.release()
