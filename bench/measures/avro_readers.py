"""Our Avro column reader beside pyruhvro: the time that each takes, and what it does with a damaged message."""

import json
import time
from collections.abc import Callable

import polars as pl
import pyarrow as pa

from bench.harness import Bench, BenchError, check
from bench.topics import readings
from mhhs.formats import catalogue
from mhhs.formats.avro.framing import header_of
from mhhs.formats.avro.reading import read_avro
from mhhs.formats.messages import encode
from mhhs.generator.portfolio import Portfolio

Reader = Callable[[list[bytes]], pl.DataFrame | pa.RecordBatch]


def avro_readers(bench: Bench, meters: int) -> None:
    """Decoding readings with our Avro reader, and with pyruhvro."""
    try:
        from pyruhvro import deserialize_array
    except ImportError:
        raise BenchError("this needs pyruhvro, which the `bench` extra has.") from None
    portfolio, schema = Portfolio(meters), json.dumps(catalogue.avro_schema("readings"))
    messages = next(readings(portfolio, portfolio.last_day)).frame
    values = encode("readings", messages).values
    header = header_of(values[0])
    readers: dict[str, Reader] = {
        "ours": lambda some: read_avro("readings", some, header, None).frame,
        "pyruhvro": lambda some: deserialize_array([value[len(header) :] for value in some], schema),
    }
    good, in_mpan = values[0], len(header) + 2
    damaged = {
        "cut short": good[:-5],
        "with bytes left over": good + b"more",
        "with text that is not UTF-8": good[:in_mpan] + b"\xff" + good[in_mpan + 1 :],
    }
    for name, read in readers.items():
        micros = []
        for _ in range(bench.repeats):
            started = time.process_time()
            rows = pl.DataFrame(read(values))
            micros.append(1e6 * (time.process_time() - started) / len(values))
            check(f"the watt-hours of {name}", _wh(rows), _wh(messages))
        bench.record(name, "µs of CPU a message", *micros)
        for how, bad in damaged.items():
            bench.record(f"{name}: read of 3 messages, one {how}", "rows", _rows_read(read, [good, bad, good]))


def _wh(messages: pl.DataFrame) -> int:
    return messages["spans"].explode().struct["wh"].explode().sum()


def _rows_read(read: Reader, values: list[bytes]) -> int:
    try:
        return len(read(values))
    except ValueError:
        return 0
