"""How time, memory and disk grow, up to a national day."""

from itertools import chain

from bench.harness import Bench, Stopwatch
from bench.service import service
from bench.topics import Form, avro, readings
from mhhs.generator.portfolio import Portfolio
from mhhs.streaming.kafka.groups import CHANGES, LEDGER, RUNS
from tests.generator import steps
from tests.generator.totals import expected_totals

DISK_BYTES_A_METER = 900
"""The input topics, the ledger's topic and store, and the outputs, with room to spare."""


def scaling(bench: Bench, meters: int) -> None:
    """Ten times the days and ten times the MPANs, each beside the first three days; and state on disk."""
    micros, peaks_mb, state_bytes = _days(bench, Portfolio(meters, days=10))
    base = bench.record("days 1 to 3", "µs a message", *micros[:3])
    later = bench.record("days 8 to 10", "µs a message", *micros[-3:])
    bench.record("10× the days", "×", later / base)
    bench.record("peak memory on day 1", "MB", peaks_mb[0])
    bench.record("peak memory on day 10", "MB", peaks_mb[-1])
    bench.record("state after 10 days", "bytes an MPAN-day", state_bytes / meters / 10)

    micros, peaks_mb, state_bytes = _days(bench, Portfolio(10 * meters))
    wider = bench.record(f"{10 * meters:,} MPANs", "µs a message", *micros)
    bench.record("10× the MPANs", "×", wider / base)
    bench.record("peak memory with 10× the MPANs", "MB", *peaks_mb)
    bench.record("state after one day, registrations included", "bytes an MPAN", state_bytes / meters / 10)


def national(bench: Bench, meters: int) -> None:
    """One day of Great Britain, taken in and settled. Each phase is reported as it ends."""
    whole_day(bench, meters, avro, DISK_BYTES_A_METER)


def whole_day(bench: Bench, meters: int, form: Form, disk_bytes: int) -> None:
    """With the readings in this form, which takes so many bytes of disk for each meter."""
    bench.require_disk(meters * disk_bytes / 1e9)
    portfolio = Portfolio(meters)
    day = portfolio.last_day
    expected = expected_totals(portfolio, day)
    bench.record("reading messages", "", expected.messages)
    with service(bench, started=False) as ours:
        ours.topics.write(avro(chain(steps.standing_data(portfolio), steps.registrations(portfolio))))
        ours.topics.stage(form(readings(portfolio, day)))
        bench.input_is_ready()
        ours.start()
        with ours.memory() as memory:
            watch = Stopwatch(*ours.workers)
            ours.catch_up(CHANGES, RUNS, LEDGER)
            bench.record_time("starting, and taking in the registrations", watch.read())
            bench.record("peak memory so far, registered", "MB", memory.peak_mb)
            cost = ours.take_staged()
            bench.record("taking in the readings", "s", cost.seconds)
            bench.record_rate("mhhs", [cost.each(expected.messages)])
            bench.record("peak memory so far, taken in", "MB", memory.peak_mb)
            changes = ours.take(avro(steps.supplier_changes(portfolio)))
            bench.record_time("taking in the back-dated changes", changes)
            bench.record_time("trigger to manifest", ours.checked_run(day, expected))
        bench.record("peak memory of all workers", "MB", memory.peak_mb)
        ours.check_rejections(expected.rejected_values)
        bench.record("state, registrations included", "bytes an MPAN", ours.state_bytes() / meters)
        for name in ("registrations", "readings", "ledger"):
            bench.record(f"the {name} topic", "bytes an MPAN", bench.topic_bytes(ours.topics.name(name)) / meters)


def _days(bench: Bench, portfolio: Portfolio) -> tuple[list[float], list[float], int]:
    """Microseconds a message and the peak memory so far, for each day; then the state's size."""
    with service(bench) as ours:
        ours.register(portfolio)
        with ours.memory() as memory:
            by_day = [(1e6 * cost.seconds, memory.peak_mb) for cost in ours.costs(portfolio)]
        ours.check_days(portfolio)
        return [micros for micros, _ in by_day], [peak for _, peak in by_day], ours.state_bytes()
