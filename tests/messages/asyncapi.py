"""The public topics of the catalogue as an AsyncAPI document."""

import json
from pathlib import Path
from typing import Any

from mhhs.formats import catalogue
from mhhs.formats.dip.inbox import BATCH_OF_INTERFACE

PATH = Path(__file__).parents[2] / "topics" / "asyncapi.json"
AVRO = "application/vnd.apache.avro+json;version=1.9.0"


def messages(topic: catalogue.Topic) -> dict[str, Any]:
    key = {"type": "string", "description": catalogue.KEY_SEPARATOR.join(topic.key)}
    common = {"bindings": {"kafka": {"key": key}}} if topic.key else {}
    found: dict[str, Any] = {}
    if topic.schema:
        payload = {"schemaFormat": AVRO, "schema": {"$ref": f"../avro_schemas/{topic.schema}.avsc"}}
        found["avro"] = {"contentType": "avro/binary", "payload": payload, **common}
    interfaces = [interface for interface, name in BATCH_OF_INTERFACE.items() if name == topic.name]
    if interfaces or not topic.schema:
        summary = f"An array of DIP payloads: {', '.join(interfaces) or 'the interface that the key names'}."
        found["dip"] = {"contentType": "application/json", "summary": summary, "payload": {"type": "array"}, **common}
    return found


def channel(topic: catalogue.Topic) -> dict[str, Any]:
    config = topic.kafka_config()
    settings = {"cleanup.policy": [config["cleanup.policy"]], "retention.ms": int(config["retention.ms"])}
    kafka = {"partitions": topic.partition_count(catalogue.DEFAULT_PARTITIONS), "topicConfiguration": settings}
    return {
        "address": topic.kafka_name(),
        "description": topic.description,
        "messages": messages(topic),
        "bindings": {"kafka": kafka},
    }


def document() -> str:
    public = {name: topic for name, topic in catalogue.topics().items() if topic.direction != "internal"}
    actions = {name: "receive" if topic.direction == "in" else "send" for name, topic in public.items()}
    content = {
        "asyncapi": "3.0.0",
        "info": {"title": "mhhs", "version": "1", "description": "The public topics. Made from catalogue.toml."},
        "channels": {name: channel(topic) for name, topic in public.items()},
        "operations": {
            f"{action}_{name}": {"action": action, "channel": {"$ref": f"#/channels/{name}"}}
            for name, action in actions.items()
        },
    }
    return json.dumps(content, indent=2) + "\n"
