"""Records the present schemas as released."""

import json
from pathlib import Path
from typing import Any

from mhhs.formats import catalogue

RELEASED = Path(__file__).parents[2] / "avro_schemas" / "released.jsonl"


def undocumented(schema: Any) -> Any:
    if isinstance(schema, dict):
        return {key: undocumented(value) for key, value in schema.items() if key != "doc"}
    return [undocumented(member) for member in schema] if isinstance(schema, list) else schema


def unreleased() -> list[dict[str, Any]]:
    present = [undocumented(catalogue.avro_schema(name)) for name, topic in catalogue.topics().items() if topic.schema]
    released = catalogue.released_schemas()
    return [schema for schema in present if schema not in released]


def release() -> None:
    lines = [json.dumps(schema, separators=(",", ":")) + "\n" for schema in unreleased()]
    with RELEASED.open("a") as file:
        file.writelines(lines)
