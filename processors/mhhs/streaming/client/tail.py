"""A topic's messages as JSON, for people and scripts."""

from collections.abc import Iterator

import msgspec
from confluent_kafka import Message

from mhhs.errors import InputError
from mhhs.formats import catalogue
from mhhs.formats import messages as codec
from mhhs.streaming.kafka.cluster import Cluster
from mhhs.streaming.kafka.reader import Reader, read_between

_BATCH = 2_000


def topic_name(written: str, prefix: str) -> str:
    topic = catalogue.topic(written.removeprefix(f"{prefix}."))
    if topic.direction == "internal":
        raise InputError(f'"{written}" is internal, and holds blocks of columns. `mhhs status` shows how it stands.')
    return topic.name


def json_lines(cluster: Cluster, name: str, *, follow: bool, new: bool) -> Iterator[bytes]:
    """A line for each message, or each row of a standing table. An unreadable one gives its place and cause."""
    places = cluster.places(name)
    starts = cluster.ends(places) if new else cluster.starts(places)
    if not follow:
        for messages in read_between(cluster, starts, cluster.stable_ends(places), _BATCH):
            yield from _lines(cluster, name, messages)
        return
    with Reader(cluster, starts) as reader:
        while True:
            if messages := reader.take(_BATCH, 0.5):
                yield from _lines(cluster, name, messages)


def _lines(cluster: Cluster, name: str, messages: list[Message]) -> list[bytes]:
    values = list(map(Message.value, messages))
    if catalogue.topic(name).schema is None:
        return [value for value in values if value]
    decoded = codec.decode(name, values, registry=cluster.registry)
    found = list(zip(decoded.origins.tolist(), decoded.frame.iter_rows(named=True), strict=True))
    for index, cause in decoded.dead:
        place = {"partition": messages[index].partition(), "offset": messages[index].offset()}
        found.append((index, {"unreadable": cause, **place}))
    return [msgspec.json.encode(row) for _, row in sorted(found, key=lambda each: each[0])]
