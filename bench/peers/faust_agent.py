"""A plain Faust agent with tables: `python -m bench.peers.faust_agent BROKER PREFIX STATE_DIR`.

A stored day is two lists of 48: watt-hours, then the time sent for an MPAN or the count for a group.
"""

import io
import sys

import fastavro
import faust

from mhhs.formats.catalogue import DEFAULT_PARTITIONS, avro_schema

PERIODS = 48
PERIOD_SECONDS = 1800
MAX_WH = 1_000_000_000
HEADER_BYTES = 10
GROUP = ("gsp_group", "distributor", "supplier", "market_segment", "connection_type", "direction", "llf_id")
SCHEMAS = {name: fastavro.parse_schema(avro_schema(name)) for name in ("readings", "registrations")}


def decoded(name: str, value: bytes) -> dict:
    return fastavro.schemaless_reader(io.BytesIO(value[HEADER_BYTES:]), SCHEMAS[name])


def empty_day() -> list[list[int]]:
    return [[0] * PERIODS, [0] * PERIODS]


def first_period(span: dict) -> int:
    return int(span["first_end"].timestamp()) // PERIOD_SECONDS - 1


def take(reading: dict, values: list[list[int]], totals: list[list[int]]) -> None:
    (held_wh, held_at), (sums, counts) = values, totals
    sent_at = int(reading["sent_at"].timestamp())
    for span in reading["spans"]:
        for period, wh in enumerate(span["wh"], first_period(span) % PERIODS):
            if 0 <= wh <= MAX_WH and sent_at >= held_at[period]:
                sums[period] += wh - held_wh[period]
                counts[period] += not held_at[period]
                held_wh[period], held_at[period] = wh, sent_at


def application(broker: str, prefix: str, state_dir: str) -> faust.App:
    app = faust.App(
        prefix,
        broker=f"kafka://{broker}",
        datadir=state_dir,
        web_enabled=False,
        topic_partitions=DEFAULT_PARTITIONS,
        broker_commit_interval=0.5,
        broker_max_poll_records=5000,
        stream_buffer_maxsize=16384,
        stream_recovery_delay=0,
        producer_linger=0.05,
        producer_max_batch_size=262144,
    )
    registered, held, sums = (app.Table(name) for name in ("registered", "held", "sums"))

    @app.agent(app.topic(f"{prefix}.registrations", key_serializer="raw", value_serializer="raw"))
    async def register(stream):
        async for value in stream:
            items = decoded("registrations", value)
            registered[items["mpan"]] = items["data_service"], "/".join(items[name] for name in GROUP)

    @app.agent(app.topic(f"{prefix}.readings", key_serializer="raw", value_serializer="raw"))
    async def aggregate(stream):
        async for event in stream.events():
            reading = decoded("readings", event.value)
            data_service, group = registered.get(reading["mpan"], (None, None))
            if reading["sender"] == data_service:
                day = first_period(reading["spans"][0]) // PERIODS
                held_key, sums_key = f"{day}/{reading['mpan']}", f"{day}/{group}/{event.message.partition}"
                values, totals = held.get(held_key) or empty_day(), sums.get(sums_key) or empty_day()
                take(reading, values, totals)
                held[held_key], sums[sums_key] = values, totals

    return app


if __name__ == "__main__":
    faust.Worker(application(*sys.argv[1:]), loglevel="warning").execute_from_commandline()
