"""The typed client of a running stack."""

import time
import uuid
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

import polars as pl

from mhhs.arguments import day_of, moment_of, several
from mhhs.errors import InputError
from mhhs.formats import catalogue
from mhhs.formats.validation import normalised
from mhhs.streaming.client.player import awaited_run
from mhhs.streaming.client.publisher import Publisher
from mhhs.streaming.kafka.cluster import Cluster, reached
from mhhs.streaming.kafka.groups import GROUPS, subscriber_group
from mhhs.streaming.kafka.reader import Reader, offset_of
from mhhs.streaming.kafka.waiting import require_workers
from mhhs.streaming.settings import Settings, require_name
from mhhs.streaming.topics.completed import MANIFESTS, PublishedRun, published_run


@dataclass(frozen=True)
class Reading:
    """Consecutive periods of one MPAN, in whole watt-hours. Times must have a time zone, and may be ISO text."""

    mpan: str
    first_end: datetime | str
    wh: Sequence[int]
    minutes: int = 30
    quality: str = "A"
    quantity: str | None = None
    sender: str | None = None
    sent_at: datetime | str | None = None
    dispute_id: str | None = None


class Client:
    """Publishes input to a stack, and follows its runs. `Client()` takes its settings from the MHHS_* variables."""

    def __init__(self, settings: Settings | str | None = None) -> None:
        """`settings` may be just the brokers' HOST:PORT."""
        self._cluster = Cluster(
            settings if isinstance(settings, Settings) else Settings.from_environment(kafka=settings)
        )
        self._publisher = Publisher(self._cluster, paced=False)

    def publish_readings(self, readings: Iterable[Reading]) -> None:
        """Returns when Kafka has stored them all. If any is unusable, none is sent."""
        self.publish("readings", [_message(reading) for reading in several(readings)])

    def publish(self, name: str, rows: pl.DataFrame | Iterable[dict[str, Any]]) -> None:
        """Publish to an input topic: rows of a standing table, or else messages. Absent fields are null."""
        topic = catalogue.topic(name)
        if topic.direction != "in":
            raise InputError(f'"{name}" is not an input topic.')
        usable, problems = normalised(topic.name, _frame(topic.name, rows))
        for row, column, cause in problems.select("row", "column", "cause").iter_rows():
            raise InputError(f"{topic.name}, item {row + 1}, {column}: {cause}")
        self._publisher.publish(topic.name, usable)

    def trigger(
        self, day: date | str, run: str, *, at: datetime | str | None = None, entry_id: str | None = None
    ) -> str:
        """Ask for a run, now or at a time. Returns the entry's id: sending that id again makes no second run."""
        entry_id = entry_id or uuid.uuid4().hex
        self.publish("calendar", [{"settlement_day": day, "run": run, "run_at": at, "id": entry_id}])
        return entry_id

    def run(self, day: date | str, run: str, *, entry_id: str | None = None) -> PublishedRun:
        """Make a run now, and wait for it. With the id of an entry that has already fired, return that one's run."""
        require_workers(self._cluster, *GROUPS)
        start = self._cluster.starts([MANIFESTS]) if entry_id else self._cluster.ends([MANIFESTS])
        with Reader(self._cluster, start) as manifests:
            return awaited_run(self._cluster, manifests, self.trigger(day, run, entry_id=entry_id))

    def request_consumption(self, run: PublishedRun, mpans: Iterable[str] = ()) -> None:
        """Ask for what a completed run settled for these MPANs, or for all. It comes on the topic mpan-consumption."""
        if not isinstance(run, PublishedRun):
            raise InputError(f"run: {run!r} is not a PublishedRun. Take one from `run` or `runs`.")
        named = {"settlement_day": run.settlement_day, "run": run.run, "number": run.number}
        self.publish("consumption_requests", [named | {"mpans": several(mpans)}])

    def runs(self, subscriber: str | None = None, *, wait_s: float | None = None) -> Iterator[PublishedRun]:
        """Each run in the order published, from the first. It ends after `wait_s` with no new run, or never.

        A named subscriber resumes after the last run that it finished with, which is when it asked for the next.
        """
        group = subscriber_group(require_name(subscriber, "subscriber")) if subscriber else None
        start = self._cluster.starts([MANIFESTS]) | (self._cluster.committed(group, [MANIFESTS]) if group else {})
        backlog = self._cluster.stable_ends([MANIFESTS])
        with Reader(self._cluster, start) as manifests:
            quiet_since_s = time.monotonic()
            while (
                wait_s is None or not reached(manifests.positions, backlog) or time.monotonic() < quiet_since_s + wait_s
            ):
                for message in manifests.take(1, 0.1):
                    yield published_run(self._cluster, message)
                    if group:
                        self._cluster.set_offsets(group, {MANIFESTS: offset_of(message) + 1})
                    quiet_since_s = time.monotonic()


def _message(reading: Reading) -> dict[str, Any]:
    if not isinstance(reading, Reading):
        raise InputError(f"readings: {reading!r} is not a Reading.")
    span = {
        "first_end": reading.first_end,
        "minutes": reading.minutes,
        "quality": reading.quality,
        "wh": reading.wh,
    }
    envelope = {name: getattr(reading, name) for name in ("mpan", "quantity", "sender", "sent_at", "dispute_id")}
    return envelope | {"event": "ActivePower", "spans": [span]}


def _frame(name: str, rows: pl.DataFrame | Iterable[dict[str, Any]]) -> pl.DataFrame:
    schema = catalogue.row_schema(name)
    try:
        if isinstance(rows, pl.DataFrame):
            return rows.match_to_schema(schema, missing_columns="insert", integer_cast="upcast")
        numbered = enumerate(several(rows), 1)
        return pl.DataFrame([_typed(f"{name}, item {n}", row, pl.Struct(schema)) for n, row in numbered], schema)
    except (pl.exceptions.PolarsError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name}: the rows do not fit the topic's schema: {str(error).splitlines()[0]}") from error


def _typed(where: str, value: Any, kind: Any) -> Any:
    """Refuses what building a frame would silently change: an unknown field, a fraction, a time with no zone."""
    if value is None:
        return None
    if isinstance(kind, pl.Struct):
        fields, given = kind.to_schema(), dict(value)
        for name in given.keys() - fields.keys():
            raise InputError(f'{where}: there is no field "{name}". The fields are: {", ".join(fields)}.')
        return {name: _typed(f"{where}, {name}", inner, fields[name]) for name, inner in given.items()}
    if isinstance(kind, pl.List):
        return [_typed(where, inner, kind.inner) for inner in value]
    if kind == pl.Datetime:
        return moment_of(value, where)
    if kind == pl.Date:
        return day_of(value, where)
    if kind.is_integer() and not hasattr(value, "__index__"):
        raise InputError(f"{where}: {value!r} is not a whole number.")
    if kind == pl.String and not isinstance(value, str):
        raise InputError(f"{where}: {value!r} is not text.")
    return value
