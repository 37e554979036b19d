"""DIP JSON: IF-021 in mixed layouts on Kafka and in a folder, and writing IF-013, IF-014 and IF-040."""

import re
import shutil
import time
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from itertools import cycle
from pathlib import Path

import numpy as np
import polars as pl

from bench import rivals
from bench.dip_json import MIXED, ON_ONE_LINE, dip_json
from bench.harness import Bench, Cost, check, folder_bytes
from bench.measures import folders, size
from bench.service import service
from bench.topics import Form, avro, readings
from mhhs.columns.arrays import lists
from mhhs.formats.catalogue import frame_schema
from mhhs.formats.dip import DipOutbox
from mhhs.formats.history import Step
from mhhs.formats.messages import encode
from mhhs.generator import market
from mhhs.generator.folder import write_folder
from mhhs.generator.meters import instants, named
from mhhs.generator.portfolio import Portfolio
from mhhs.rules.codes import GSP_GROUPS, HOST_DISTRIBUTORS
from mhhs.rules.days import DAY, SettlementDay
from tests.generator.totals import expected_totals

DISK_BYTES_A_METER = 1_200
"""As for Avro, but lz4 leaves about 700 bytes of a message."""
FILED_BYTES_A_METER = 6_000
BATCH_ROWS = 5_000
OUTPUTS = {
    "defaults": ("IF-013", "defaultedSPConsumption", 2),
    "rejections": ("IF-014 rejections", "v", 1),
    "de_energised_consumption": ("IF-014 warnings", "v", 3),
    "annual_consumption": ("IF-040", "annualConsumption", 3),
}
"""Each one's interface, the item that holds its energy, and how many parties are told."""


def dip(bench: Bench, meters: int) -> None:
    """Intake of DIP JSON (IF-021) in five layouts, beside Avro on alternate days, and beside Kafka Streams."""
    portfolio = Portfolio(meters, days=bench.repeats)
    in_turn = [*intake_costs(bench, Portfolio(meters, days=2 * bench.repeats), dip_json, avro)]
    as_json, as_avro = in_turn[::2], in_turn[1::2]
    ours = bench.record_rate("DIP JSON", as_json)
    bench.record_rate("Avro", as_avro)
    ratios = (ours.cpu_seconds / other.cpu_seconds for ours, other in zip(as_json, as_avro, strict=True))
    bench.record("DIP JSON's CPU time over Avro's", "×", *ratios)
    streams = bench.record_rate("Kafka Streams", rivals.kafka_streams_costs(bench, portfolio, dip_json))
    bench.record("mhhs over Kafka Streams", "×", ours / streams)


def dip_national(bench: Bench, meters: int) -> None:
    """One day of Great Britain as DIP JSON in five layouts, taken in and settled."""
    size.whole_day(bench, meters, dip_json, DISK_BYTES_A_METER)


def dip_folder(bench: Bench, meters: int) -> None:
    """`mhhs settle` from files of DIP JSON, beside intake of the same on Kafka."""
    bench.require_disk(meters * FILED_BYTES_A_METER / 1e9)
    portfolio, several_days = Portfolio(meters), Portfolio(meters, days=bench.repeats)
    expected, samples, costs = expected_totals(portfolio, portfolio.last_day), [], []
    with bench.scratch() as folder:
        _write_folder(portfolio, folder / "in", _write_large_files)
        bench.record("the folder", "MB", folder_bytes(folder / "in") / 1e6)
        for cost in intake_costs(bench, several_days, dip_json):  # so the two take turns
            costs.append(cost)
            samples.append(folders.settle(folder / "in", folder / f"out-{len(samples)}", expected))
    bench.record("mhhs settle, peak memory", "MB", *(peak_mb for _, peak_mb in samples))
    rates = [expected.messages / seconds for seconds, _ in samples]
    bench.record("mhhs settle, start to end", "messages/s", *rates)
    bench.record_rate("intake on Kafka", costs)
    ratios = (rate * cost.seconds for rate, cost in zip(rates, costs, strict=True))
    bench.record("the folder's rate over Kafka's", "×", *ratios)


def dip_small_files(bench: Bench, meters: int) -> None:
    """`mhhs settle` from DIP JSON with one body in each file."""
    portfolio = Portfolio(meters)
    expected = expected_totals(portfolio, portfolio.last_day)
    with bench.scratch() as folder:
        _write_folder(portfolio, folder / "in", _write_small_files)
        files = bench.record("files", "", len([*(folder / "in" / "dip").iterdir()]))
        samples = [folders.settle(folder / "in", folder / f"out-{n}", expected) for n in range(bench.repeats)]
    bench.record("mhhs settle, start to end", "files/s", *(files / seconds for seconds, _ in samples))


def dip_out(bench: Bench, meters: int) -> None:
    """Writing IF-013, IF-014 and IF-040 for whole days, and the same outputs as Avro."""
    day = Portfolio(meters).last_day
    for name, (interface, item, recipients) in OUTPUTS.items():
        samples = [_writing_seconds(name, item, recipients, day, meters) for _ in range(bench.repeats)]
        bench.record(interface, "MPANs a CPU second", *(meters / as_json for as_json, _ in samples))
        bench.record(f"{name} as Avro", "MPANs a CPU second", *(meters / as_avro for _, as_avro in samples))


def intake_costs(bench: Bench, portfolio: Portfolio, *forms: Form) -> Iterator[Cost]:
    """For each day, the cost of one MPAN's message, however many share a record. The forms take turns."""
    with service(bench) as ours:
        ours.register(portfolio)
        for day, form in zip(portfolio.metered_days, cycle(forms)):
            yield ours.take(form(readings(portfolio, day))).each(expected_totals(portfolio, day).messages)
        ours.check_days(portfolio)


def _write_folder(portfolio: Portfolio, folder: Path, write_readings: Callable[[Portfolio, Path], None]) -> None:
    write_folder(portfolio, folder, "parquet")
    shutil.rmtree(folder / "readings")
    (folder / "dip").mkdir()
    write_readings(portfolio, folder / "dip")


def _write_small_files(portfolio: Portfolio, folder: Path) -> None:
    bodies = (body for _, some in dip_json(readings(portfolio, portfolio.last_day), MIXED) for body in some.values)
    for number, body in enumerate(bodies):
        (folder / f"{number:08}.json").write_bytes(body)


def _write_large_files(portfolio: Portfolio, folder: Path) -> None:
    """Half of the files are one array, and half have a body on each line."""
    for number, step in enumerate(readings(portfolio, portfolio.last_day)):
        half = len(step.frame) // 2
        with (folder / f"{number:04}.jsonl").open("wb") as file:
            for _, (_, bodies) in dip_json([Step(step.name, step.frame[:half])], ON_ONE_LINE):
                file.write(b"\n".join([*bodies, b""]))
        members = [
            body[1:-1] for _, some in dip_json([Step(step.name, step.frame[half:])], MIXED) for body in some.values
        ]
        (folder / f"{number:04}.json").write_bytes(b"[%b]" % b",".join(members))


def _writing_seconds(name: str, item: str, recipients: int, day: SettlementDay, meters: int) -> tuple[float, float]:
    """CPU time as DIP JSON and as Avro, in batches as a worker writes them."""
    run = {"settlement_day": day.date, "run": "SF", "number": 1}
    heading = run | {"period_minutes": day.minutes, "run_at": datetime.now(UTC)}
    energy = re.compile(rb'"%b":"(\d+)\.(\d{3})"' % item.encode())
    as_json = as_avro = 0.0
    for first in range(0, meters, BATCH_ROWS):
        batch, wh = _batch(name, run, day, np.arange(first, min(first + BATCH_ROWS, meters)))
        started = time.process_time()
        messages = list(DipOutbox(heading=heading).add(name, batch))
        as_json += (between := time.process_time()) - started
        encode(name, batch)
        as_avro += time.process_time() - between
        found = sum(int(whole + decimals) for message in messages for whole, decimals in energy.findall(message.value))
        check(f"the Wh of {name}", found, recipients * wh)
        check("the payloads", sum(message.value.count(b'"MPANCore"') for message in messages), recipients * len(batch))
    return as_json, as_avro


def _batch(name: str, run: dict, day: SettlementDay, numbers: np.ndarray) -> tuple[pl.DataFrame, int]:
    """An output's rows for these MPANs, and the watt-hours in them."""
    chance, schema = np.random.default_rng(numbers[0]), frame_schema(name)
    wh, groups = (
        chance.integers(0, 2_000, (len(numbers), day.periods)),
        chance.integers(len(GSP_GROUPS), size=len(numbers)),
    )
    index = np.tile(np.arange(day.periods), len(numbers))
    rows = pl.DataFrame(
        {
            "mpan": pl.Series(1_200_000_000_000 + numbers).cast(pl.String),
            "supplier": named(market.SUPPLIERS, chance.integers(len(market.SUPPLIERS), size=len(numbers))),
            "data_service": named(market.DATA_SERVICES, numbers % len(market.DATA_SERVICES)),
            "distributor": named([HOST_DISTRIBUTORS[group] for group in GSP_GROUPS], groups),
            "gsp_group": named(GSP_GROUPS, groups),
            "connection_type_from": instants(day.start - chance.integers(3_000, size=len(numbers)) * DAY),
            "wh": wh.sum(axis=1),
            "periods": np.full(len(numbers), 365 * day.periods),
        }
    )
    alike = {"quality": "E8", "quantity": "AI", "market_segment": "S", "connection_type": "W", "domestic": "T"}
    alike |= {
        "ccc_id": "114",
        "load_shape": "S/W/AI/*/T",
        "quality_code": "1",
        "periods_with_data": 1,
        "periods_actual": 1,
    }
    alike |= {"sender": None, "sent_at": datetime.now(UTC), **run}
    rows = rows.with_columns(pl.lit(value).alias(column) for column, value in alike.items())
    if isinstance(schema["periods"], pl.List):
        periods = pl.DataFrame({"period": index + 1, "period_end": instants(day.period_ends[index]), "wh": wh.ravel()})
        same = {
            "minutes": day.minutes,
            "quality": "A",
            "shape_flag": "A",
            "code": "ECS1003",
            "message": "Not appointed",
        }
        periods = periods.with_columns(pl.lit(value).alias(column) for column, value in same.items())
        items = periods.select(field.name for field in schema["periods"].inner.fields).to_struct()
        rows = rows.with_columns(periods=lists(items, np.full(len(numbers), day.periods)))
    return rows.select(schema.names()).cast(schema), int(wh.sum())
