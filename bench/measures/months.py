"""The service, from its second week to its fourteenth month."""

import os
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from itertools import chain

import polars as pl

from bench.harness import Bench, Cost, Stopwatch, check, time_command
from bench.service import Service, service, wait_until_ready
from bench.topics import avro, readings
from mhhs.analysis.audit import audit
from mhhs.analysis.source import RunPattern
from mhhs.formats.history import Step
from mhhs.generator import standing
from mhhs.generator.meters import Meters
from mhhs.generator.portfolio import Portfolio
from mhhs.protocol.questions import TakeSnapshot
from mhhs.rules.days import SettlementDay
from mhhs.streaming.client.remote import Remote
from mhhs.streaming.kafka.groups import READINGS
from mhhs.streaming.kafka.reader import read_between
from tests.generator import steps
from tests.generator.totals import expected_totals

DAYS = int(os.environ.get("MHHS_BENCH_DAYS", "426"))
WEEK = 7

_CHECKED_EVERY = 50


def months(bench: Bench, meters: int) -> None:
    """426 days on Kafka with a run and a snapshot each: the last week beside a second week; then a year's run."""
    portfolio = Portfolio(meters, date(2024, 1, 1), DAYS + 1)
    bench.require_disk(300 * meters * DAYS / 1e9)
    days = portfolio.settled_days
    with service(bench) as old:
        _grow(old, portfolio, days[: DAYS - WEEK])
        with service(bench) as young:
            _grow(young, portfolio, days[:WEEK])
            for each in (old, young):
                each.stop()
            bench.input_is_ready()
            for each in (old, young):
                each.start()
                wait_until_ready(each)
            _compare(bench, portfolio, (young, days[WEEK : 2 * WEEK]), (old, days[DAYS - WEEK : DAYS]))
        _annual(bench, old, portfolio)


def _grow(ours: Service, portfolio: Portfolio, days: list[SettlementDay]) -> None:
    undated = (steps.step(name, table) for name, table in standing.undated_tables(portfolio))
    ours.take(avro(chain(undated, steps.registrations(portfolio))))
    for number, day in enumerate(days, 1):
        cost = _take_in(ours, portfolio, day)
        _, manifest = ours.run(day)
        _snapshot(ours)
        if number % _CHECKED_EVERY == 0:
            _check(portfolio, day, manifest)
        if number % 10 == 0:
            print(f"  day {number}: {cost.cpu_seconds:.1f} s of CPU to take in", flush=True)


def _take_in(ours: Service, portfolio: Portfolio, day: SettlementDay) -> Cost:
    """The input is then deleted, to spare the disk."""
    shapes = steps.step("load_shapes", standing.load_shapes(day).with_columns(derived=False))
    factors = steps.step("line_loss_factors", standing.line_loss_factors(portfolio, day))
    cost = ours.take(avro(chain([shapes, factors], readings(portfolio, day))))
    ours.cluster.delete_before(ours.cluster.committed(READINGS, ours.cluster.places("readings")))
    return cost


def _snapshot(ours: Service) -> None:
    check("the snapshots taken", len(list(ours.asker.ask(TakeSnapshot()))), ours.asker.partitions)


def _check(portfolio: Portfolio, day: SettlementDay, manifest: dict) -> None:
    expected = expected_totals(portfolio, day)
    found = pl.DataFrame(manifest["control_totals"]).select("settled_from_data", "defaulted", "defaulted_wh").sum()
    check(
        f"the totals of {day.date}",
        found.row(0),
        (expected.settled_values, expected.defaulted_values, expected.defaulted_wh),
    )


def _compare(bench: Bench, portfolio: Portfolio, *both: tuple[Service, list[SettlementDay]]) -> None:
    """The two installations take turns, so that they share whatever else the machine is doing."""
    mpan = Meters(portfolio, next(portfolio.batches())[:1]).mpans()[0]
    samples: dict[tuple[str, str], tuple[list[float], list[float]]] = defaultdict(lambda: ([], []))

    def note(what: str, which: int, cost: Cost) -> None:
        samples[what, "s"][which].append(cost.seconds)
        samples[f"{what}: CPU time", "s"][which].append(cost.cpu_seconds)

    for number in range(WEEK):
        for which, (ours, days) in enumerate(both):
            note("a day's intake", which, _take_in(ours, portfolio, day := days[number]))
            cost, manifest = ours.run(day)
            note("a run", which, cost)
            _check(portfolio, day, manifest)
            before = ours.cluster.ends(ours.cluster.places("snapshot_pieces"))
            _snapshot(ours)
            sent = read_between(ours.cluster, before, ours.cluster.stable_ends(before))
            samples["a snapshot", "MB"][which].append(sum(sum(map(len, batch)) for batch in sent) / 1e6)
            where = ["--kafka", ours.settings.kafka, "--prefix", ours.settings.prefix]
            seconds, _ = time_command(
                ["explain", "--run", f"{day.date}/SF", "--mpan", mpan, *where], bench.work / "log"
            )
            samples["an explanation", "s"][which].append(seconds)
    for ours, _ in both:
        ours.stop()
    for _ in range(bench.repeats):
        for which, (ours, days) in enumerate(both):
            ours.lose_disk()
            ours.start()
            cost, manifest = ours.run(days[-1])
            samples["from starting with no disk to a run's manifest", "s"][which].append(cost.seconds)
            _check(portfolio, days[-1], manifest)
            ours.stop()
    for (what, unit), (early, late) in samples.items():
        first, last = bench.record(f"{what}, week 2", unit, *early), bench.record(f"{what}, last week", unit, *late)
        bench.record(f"{what}: the last over the early one", "×", last / first)


def _annual(bench: Bench, ours: Service, portfolio: Portfolio) -> None:
    """A small batch of the next day's readings is taken in again and again meanwhile, and then during an audit."""
    last_day, next_day = portfolio.settled_days[-2:]
    some = next(steps.first_readings(portfolio, next_day)).frame.head(1000)

    def waits_until(done) -> list[float]:
        waits = []
        while not done():
            waits.append(ours.take(avro([Step("readings", some)])).seconds)
            time.sleep(0.5)
        return waits or [0.0]

    ours.lose_disk()
    ours.start()
    ours.run(last_day)
    with ours.memory() as memory:
        published, watch = ours.trigger(last_day, "AC"), Stopwatch(*ours.workers)
        ours.topics.release()
        waits = waits_until(published)
        bench.record_time("annual consumption, while the days are fetched", watch.read())
    bench.record("the longest wait of readings meanwhile", "s", max(waits))
    bench.record("peak memory of all workers meanwhile", "MB", memory.peak_mb)
    rows = published().report("annual_consumption")
    energised = sum(int(Meters(portfolio, numbers).energised.sum()) for numbers in portfolio.batches())
    check("the MPANs with an annual consumption", (len(rows), rows["mpan"].n_unique()), (energised, energised))
    with ThreadPoolExecutor() as threads:
        verdict = threads.submit(audit, Remote(ours.settings).source().run(RunPattern(last_day.date)))
        bench.record("the longest wait of readings during an audit", "s", max(waits_until(verdict.done)))
    check("the audit", verdict.result().confirmed, True)
