"""Checks DIP messages against Elexon's JSON schemas."""

import base64
import json
import zlib
from functools import cache
from pathlib import Path

from jsonschema import Draft7Validator


@cache
def schema_of(shared: Path, interface: str, event: str) -> dict:
    folder = shared / "data" / "dip-schemas"
    own = folder / f"{interface}-{event.strip('[]')}.json"
    return json.loads((own if own.exists() else folder / f"{interface}-Payload.json").read_bytes())


def kind(payload: dict) -> tuple[str, str]:
    return payload["CommonBlock"]["S0"]["interfaceID"], payload["CommonBlock"]["S0"]["eventCode"]


def report_of(payload: dict) -> dict:
    return json.loads(zlib.decompress(base64.b64decode(payload["CustomBlock"]["P03"]["compressedReport"])))


def breaches(shared: Path, payload: dict) -> set[tuple[str, str]]:
    """The item and the value, wherever a payload or the report in it breaks its schema."""
    schema = schema_of(shared, *kind(payload))
    if "P03" in payload["CustomBlock"]:
        payload = payload | {"CustomBlock": payload["CustomBlock"] | {"schema": report_of(payload)}}
    if "P0" in payload["CommonBlock"]:  # version 2.2.1 added it
        common, part = (
            schema["properties"]["CommonBlock"],
            json.loads((shared / "data/dip-schemas/P0.json").read_bytes()),
        )
        common = common | {"properties": common["properties"] | {"P0": part}}
        schema = schema | {"properties": schema["properties"] | {"CommonBlock": common}}
    errors = Draft7Validator(schema).iter_errors(payload)
    return {(str(error.path[-1]), str(error.instance)[:200]) for error in errors}


def completed(value, schema: dict):
    """With some value that the schema allows for each required item that is missing."""
    if "anyOf" in schema:
        return completed(value, schema["anyOf"][-1] if value else schema["anyOf"][0])
    if "properties" in schema:
        items = dict.fromkeys(schema.get("required", ())) | (value or {})
        return {key: completed(item, schema["properties"][key]) for key, item in items.items()}
    if "items" in schema:
        return [completed(item, schema["items"]) for item in value or ()]
    if value is not None or "null" in schema["type"]:
        return value
    if "enum" in schema:
        return schema["enum"][0]
    return False if schema["type"] == "boolean" else "A" * schema.get("minLength", 1)
