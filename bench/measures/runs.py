"""From a trigger to its published manifest."""

from dataclasses import replace

import polars as pl

from bench import rivals
from bench.harness import Bench
from bench.service import Service, service
from bench.topics import avro, readings
from mhhs.generator.folder import write_folder
from mhhs.generator.portfolio import Portfolio
from mhhs.rules.days import moment
from tests.generator import steps
from tests.generator.totals import expected_totals

BACK_DATED_DAYS = 30
NEW_SUPPLIER = "ZULU"


def run(bench: Bench, meters: int) -> None:
    """A settlement run, beside DuckDB working the day out from Parquet."""
    portfolio = Portfolio(meters)
    expected = expected_totals(portfolio, portfolio.last_day)
    with service(bench) as ours:
        _load(ours, portfolio)
        samples = [ours.checked_run(portfolio.last_day, expected) for _ in range(bench.repeats)]
    seconds = bench.record_time("mhhs, trigger to manifest", *samples)
    with bench.scratch() as folder:
        write_folder(portfolio, folder / "in", "parquet")
        samples = [rivals.duckdb_seconds(folder / "in", "parquet", folder / "out.csv", expected)[0] for _ in samples]
    bench.record("DuckDB over mhhs", "×", bench.record("DuckDB's query", "s", *samples) / seconds)


def disconnections(bench: Bench, meters: int) -> None:
    """What a distributor's list of disconnected MPANs adds to a run."""
    portfolio = Portfolio(meters, disconnected=meters)
    day, standing = portfolio.last_day, list(steps.standing_data(portfolio))
    expected = expected_totals(portfolio, day)
    with service(bench) as ours:
        ours.take(avro(step for step in standing if step.name != "disconnections"))
        ours.take(avro(steps.registrations(portfolio)))
        _load_readings(ours, portfolio)
        samples = [ours.checked_run(day, replace(expected, disconnection_wh=0)) for _ in range(bench.repeats)]
        without = bench.record_time("a run without the list", *samples)
        taking = ours.take(avro(step for step in standing if step.name == "disconnections"))
        samples = [ours.checked_run(day, expected) for _ in samples]
    bench.record_time("taking in the list", taking)
    bench.record("added to a run", "s", bench.record_time("a run with it", *samples) - without)


def backdating(bench: Bench, meters: int) -> None:
    """Every MPAN changes supplier, back-dated over 30 days of readings."""
    portfolio = Portfolio(meters, days=BACK_DATED_DAYS)
    first_day = portfolio.settled_days[0]
    change = {"effective_from": moment(first_day.start), "supplier": pl.lit(NEW_SUPPLIER)}
    changes = (steps.step(each.name, each.frame.select("mpan", **change)) for each in steps.registrations(portfolio))
    with service(bench) as ours:
        ours.register(portfolio)
        ours.take(avro(step for day in portfolio.settled_days for step in readings(portfolio, day)))
        taking, samples = ours.take(avro(changes)), []
        for day in (first_day, portfolio.last_day):
            totals = expected_totals(portfolio, day)
            moved = replace(totals, supplier_wh={NEW_SUPPLIER: sum(totals.supplier_wh.values())})
            samples.append(ours.checked_run(day, moved))
    bench.record_time("taking in the changes", taking)
    bench.record_time("then a run of the first day, and of the last", *samples)


def recovery(bench: Bench, meters: int) -> None:
    """The workers lose their disk, and rebuild a day from the log with no snapshot."""
    portfolio = Portfolio(meters)
    expected = expected_totals(portfolio, portfolio.last_day)
    with service(bench) as ours:
        _load(ours, portfolio)
        samples = []
        for _ in range(bench.repeats):
            ours.lose_disk()
            ours.start()
            samples.append(ours.checked_run(portfolio.last_day, expected))
        ours.check_rejections(expected.rejected_values)
    bench.record_time("from starting with no state to a run's manifest", *samples)


def _load(ours: Service, portfolio: Portfolio) -> None:
    ours.register(portfolio)
    _load_readings(ours, portfolio)


def _load_readings(ours: Service, portfolio: Portfolio) -> None:
    for day in portfolio.metered_days:
        ours.take(avro(readings(portfolio, day)))
    ours.take(avro(steps.supplier_changes(portfolio)))
