"""Running the peers, and checking their totals."""

import json
import shutil
import subprocess
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
from confluent_kafka import Message

from bench.harness import Bench, BenchError, Cost, Stopwatch, check, wait_until
from bench.topics import Form, Records, Topics, avro, readings
from mhhs.generator.portfolio import Portfolio
from mhhs.stack import Child, jars
from tests.generator import steps
from tests.generator.totals import ExpectedTotals, expected_totals

PEERS = Path(__file__).parent / "peers"


def kafka_streams_costs(bench: Bench, portfolio: Portfolio, form: Form = avro) -> list[Cost]:
    """The cost of a message, on each of the portfolio's days."""
    with _kafka_streams(bench) as (child, topics):

        def take(records: Iterable[Records]) -> Cost:
            ends = topics.stage(records)
            watch = Stopwatch(child)
            topics.release()
            wait_until(lambda: topics.has_read(ends), child)
            moved = {place: end - 1 for place, end in topics.ends(topics.name("ledger")).items() if end}
            wait_until(lambda: topics.has_read(moved), child)  # the last offset is a transaction's marker
            return watch.read()

        take(avro(steps.registrations(portfolio)))
        costs = [
            take(form(readings(portfolio, day))).each(expected_totals(portfolio, day).messages)
            for day in portfolio.settled_days
        ]
        _check_sums(portfolio, topics)
    return costs


def bare_costs(bench: Bench, portfolio: Portfolio) -> list[Cost]:
    """Fetching each message's value into Python and doing nothing with it."""
    costs = []
    with bench.scratch() as folder:
        topics = Topics(bench.kafka, folder.name)
        topics.create("readings")
        with closing(topics.consumer(topics.name("readings"))) as consumer:
            for day in portfolio.settled_days:
                messages, seen = expected_totals(portfolio, day).messages, 0
                topics.stage(avro(readings(portfolio, day)))
                watch = Stopwatch()
                topics.release()
                while seen < messages:
                    seen += len(list(map(Message.value, consumer.consume(min(5000, messages - seen), 1))))
                costs.append(watch.read().each(messages))
        topics.delete()
    return costs


def duckdb_seconds(folder: Path, file_format: str, out: Path, expected: ExpectedTotals) -> tuple[float, float]:
    """The query alone, and the whole process."""
    started = time.perf_counter()
    command = [sys.executable, PEERS / "duckdb_day.py", folder, file_format, out]
    found = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout.splitlines()[-1])
    seconds = time.perf_counter() - started
    check("DuckDB's totals", (found["held_wh"], found["held_values"]), (expected.held_wh, expected.held_values))
    return found["seconds"], seconds


def _kafka_streams_command() -> list[str]:
    project = PEERS / "kafka-streams"
    if not shutil.which("mvn"):
        raise BenchError("the Kafka Streams peer is built with Maven, and `mvn` was not found.")
    built = subprocess.run(["mvn", "--batch-mode", "--quiet", "compile"], cwd=project, capture_output=True, text=True)
    if built.returncode:
        raise BenchError(f"Maven could not build the Kafka Streams peer:\n{built.stdout}")
    options = ["-Xms2g", "-Xmx2g", "-XX:+UseParallelGC"]
    options += ["-Dorg.apache.avro.fastread=true", "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"]
    class_path = f"{project}/target/classes:{project}/target/dependency/*"
    return [jars.java(), *options, "-cp", class_path, "mhhs.bench.Peer"]


@contextmanager
def _kafka_streams(bench: Bench) -> Iterator[tuple[Child, Topics]]:
    command = _kafka_streams_command()
    with bench.scratch() as folder:
        topics = Topics(bench.kafka, folder.name)
        topics.create("readings", "registrations", "ledger")
        child = Child("Kafka Streams", [*command, bench.kafka, topics.prefix, str(folder / "state")], folder / "log")
        child.start()
        try:
            yield child, topics
        finally:
            child.kill()
        topics.delete()


def _check_sums(portfolio: Portfolio, topics: Topics) -> None:
    changelog = topics.read_all(f"{topics.prefix}-sums-changelog")
    latest = {(record.partition(), record.key()): record.value() for batch in changelog for record in batch}
    found = sum(np.frombuffer(stored, ">i8").reshape(-1, 2).sum(axis=0) for stored in latest.values())
    days = [expected_totals(portfolio, day) for day in portfolio.settled_days]
    expected = [sum(day.held_wh for day in days), sum(day.held_values for day in days)]
    check("the peer's watt-hours and count", found.tolist(), expected)
