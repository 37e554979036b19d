"""The console's figures. Each part is measured on its own while somebody is looking, and is served from Redis.

So a busy ledger holds up only its own part, and any number of readers and workers share one measurement.
"""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from typing import Self, cast

from mhhs import blocks
from mhhs.errors import MhhsError
from mhhs.monitoring.figures import StackFigures
from mhhs.streaming.kafka.cluster import Cluster
from mhhs.streaming.operations.live_parts import Measurement, Measurer
from mhhs.streaming.topics import run_state

_FRESH_S = 2.0
_WAIT_S = 3.0
_OLD_S = 30.0
_KEPT_S = 600
_REST_RATIO = 10
"""A part rests for this many times as long as it took, so that watching takes little from the work."""

_log = logging.getLogger(__name__)


class LiveSource:
    def __init__(self, cluster: Cluster) -> None:
        self._redis = run_state.connect(cluster.settings)
        self._key = f"{cluster.settings.prefix}:console:"
        parts = Measurer(cluster, self._redis)
        self._parts: dict[str, tuple[Callable[[], Measurement], tuple[str, ...]]] = {
            "open days": (parts.open_days, ("periods", "coverage")),
            "runs": (parts.runs, ("upcoming-runs", "open-runs", "runs", "events")),
            "lag": (parts.lag, ("lag",)),
            "dead letters": (parts.dead_letters, ("dead-letters",)),
        }
        self._lock = threading.Lock()
        self._measuring: dict[str, threading.Thread] = {}
        self._failures: dict[str, str] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._wait_for(list(self._measuring.values()))
        self._redis.close()

    def figures(self, table: str | None = None) -> StackFigures:
        names = [name for name, (_, tables) in self._parts.items() if table is None or table in tables]
        due = [name for name in names if not (part := self._stored(name)) or part.due_s <= time.time()]
        self._wait_for([self._measurement(name) for name in due])
        stored = {name: self._stored(name) for name in names}
        parts = [part for part in stored.values() if part]
        return StackFigures(
            datetime.fromtimestamp(min((part.taken_s for part in parts), default=time.time()), UTC),
            {name: rows for part in parts for name, rows in part.tables.items()},
            {name: count for part in parts for name, count in part.tallies.items()},
            [warning for name, part in stored.items() if (warning := self._warning(name, part))],
        )

    def _warning(self, name: str, part: Measurement | None) -> str | None:
        if failure := self._failures.get(name):
            return f"The {name} could not be measured: {failure}"
        if part is None:
            return f"The {name} figures are still being measured."
        age_s = time.time() - part.taken_s
        return f"The {name} figures are {age_s:.0f} seconds old." if age_s > _OLD_S else None

    @run_state.redis_errors()
    def _stored(self, name: str) -> Measurement | None:
        data = cast(bytes | None, self._redis.get(self._key + name.replace(" ", "-")))
        return blocks.decode(data, Measurement) if data else None

    def _measurement(self, name: str) -> threading.Thread:
        """The one under way, or a new one."""
        with self._lock:
            if name not in self._measuring or not self._measuring[name].is_alive():
                self._measuring[name] = threading.Thread(target=self._measure, args=(name,), daemon=True)
                self._measuring[name].start()
            return self._measuring[name]

    def _measure(self, name: str) -> None:
        started_s = time.time()
        try:
            part = self._parts[name][0]()
            rest_s = min(max(_FRESH_S, _REST_RATIO * (part.taken_s - started_s)), _OLD_S / 2)
            part = replace(part, due_s=part.taken_s + rest_s)
            with run_state.redis_errors():
                self._redis.set(self._key + name.replace(" ", "-"), blocks.encode(part), ex=_KEPT_S)
            self._failures.pop(name, None)
        except MhhsError as error:
            self._failures[name] = str(error)
        except Exception:
            _log.exception("could not measure the %s for the console", name)
            self._failures[name] = "the worker's log has the cause."

    @staticmethod
    def _wait_for(threads: list[threading.Thread]) -> None:
        deadline = time.monotonic() + _WAIT_S
        for thread in threads:
            thread.join(max(0, deadline - time.monotonic()))
