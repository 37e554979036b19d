"""What a worker tells the outside about itself: whether it is alive and ready, and how much it has done."""

import time
from collections.abc import Callable
from typing import Literal

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    ProcessCollector,
    disable_created_metrics,
    generate_latest,
)

from mhhs.errors import ServiceError
from mhhs.monitoring.figures import FigureSource

STALLED_AFTER_SECONDS = 300

Counted = Literal["aborts", "rebuilds", "runs_completed", "runs_failed"]
_EVENTS: dict[Counted, str] = {
    "aborts": "Kafka transactions that were aborted and tried again.",
    "rebuilds": "Stores that were rebuilt from the log.",
    "runs_completed": "Settlement runs that completed.",
    "runs_failed": "Settlement runs that failed.",
}


class Monitor:
    """One for each worker. The worker's loop writes to it, and the HTTP server's threads read it."""

    def __init__(self, role: str, clock: Callable[[], float] = time.monotonic) -> None:
        self.role = role
        self.ready = False
        self._clock = clock
        self._last_beat = clock()
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self._registry = CollectorRegistry()
        ProcessCollector(registry=self._registry)
        self._taken = self._counter("records_in", "Records read and committed.", "topic")
        self._given = self._counter("records_out", "Records written and committed.", "topic")
        self._events = {name: self._counter(name, meaning).labels(role) for name, meaning in _EVENTS.items()}
        self._gauge("ready", "1 while the worker is ready for work.", lambda: self.ready)
        self._gauge("seconds_since_beat", "How long ago the worker's loop last turned.", self._silence)

    def beat(self) -> None:
        """Say that the worker's loop has turned."""
        self._last_beat = self._clock()

    @property
    def healthy(self) -> bool:
        return self._silence() < STALLED_AFTER_SECONDS

    def took(self, topic: str, records: int) -> None:
        self._taken.labels(self.role, topic).inc(records)

    def gave(self, topic: str, records: int) -> None:
        self._given.labels(self.role, topic).inc(records)

    def count(self, event: Counted) -> None:
        self._events[event].inc()

    def metrics(self) -> bytes:
        """In Prometheus's text format."""
        return generate_latest(self._registry)

    def _silence(self) -> float:
        return self._clock() - self._last_beat

    def _counter(self, name: str, meaning: str, *labels: str) -> Counter:
        return Counter(f"mhhs_{name}", meaning, ["role", *labels], registry=self._registry)

    def _gauge(self, name: str, meaning: str, read: Callable[[], float]) -> None:
        Gauge(f"mhhs_{name}", meaning, ["role"], registry=self._registry).labels(self.role).set_function(read)


def lag_metrics(source: FigureSource | None) -> bytes:
    """The whole stack's lag. It is left out while it cannot be measured, because an old figure would mislead."""
    try:
        figures = source.figures("lag") if source else None
    except ServiceError:
        return b""
    if figures is None or figures.warnings:
        return b""
    registry = CollectorRegistry()
    behind = Gauge(
        "mhhs_lag", "Offsets that a consumer group has yet to commit.", ["group", "topic"], registry=registry
    )
    members = Gauge("mhhs_workers", "Workers in a consumer group.", ["group"], registry=registry)
    for group, topic, workers, lag in figures.table("lag").select("group", "topic", "workers", "lag").iter_rows():
        behind.labels(group, topic).set(lag)
        members.labels(group).set(workers)
    return generate_latest(registry)
