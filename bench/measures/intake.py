"""Messages a second, from the readings topic into the aggregates. Each sample is a further day."""

from bench import rivals
from bench.harness import Bench, Cost
from bench.service import service
from mhhs.generator.portfolio import Portfolio


def intake(bench: Bench, meters: int) -> None:
    """Intake beside Kafka Streams and bare consuming."""
    portfolio = Portfolio(meters, days=bench.repeats)
    ours = bench.record_rate("mhhs", _our_costs(bench, portfolio))
    streams = bench.record_rate("Kafka Streams", rivals.kafka_streams_costs(bench, portfolio))
    bench.record("mhhs over Kafka Streams", "×", ours / streams)
    bare = bench.record_rate("bare consuming", rivals.bare_costs(bench, portfolio))
    bench.record("mhhs over bare consuming", "×", ours / bare)


def workers(bench: Bench, meters: int) -> None:
    """Intake with one worker, and with two."""
    portfolio = Portfolio(meters, days=bench.repeats)
    one = bench.record_rate("one worker", _our_costs(bench, portfolio, workers=1))
    two = bench.record_rate("two workers", _our_costs(bench, portfolio, workers=2))
    bench.record("two over one", "×", two / one)


def _our_costs(bench: Bench, portfolio: Portfolio, workers: int | None = None) -> list[Cost]:
    with service(bench, workers) as ours:
        ours.register(portfolio)
        costs = list(ours.costs(portfolio))
        ours.check_days(portfolio)
    return costs
