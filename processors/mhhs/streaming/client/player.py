"""Playing a history through the workers of a running stack."""

import uuid
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Self

import polars as pl

from mhhs.analysis.source import Source
from mhhs.blocks import Output
from mhhs.errors import InputError
from mhhs.formats.catalogue import frame_schema
from mhhs.formats.history import Step, as_sent
from mhhs.streaming.client.publisher import Publisher
from mhhs.streaming.client.remote import Remote
from mhhs.streaming.kafka.batches import by_topic, output_frame
from mhhs.streaming.kafka.cluster import Cluster, Offsets
from mhhs.streaming.kafka.groups import GROUPS
from mhhs.streaming.kafka.layout import ledger_partitions
from mhhs.streaming.kafka.reader import Reader, read_between
from mhhs.streaming.kafka.waiting import LivenessCheck, catch_up_all, require_workers
from mhhs.streaming.settings import Settings
from mhhs.streaming.topics.completed import MANIFESTS, PublishedRun, published_run
from mhhs.streaming.topics.run_state import OFFSETS_KEY, published_state

_BETWEEN_RUNS = ("rejections", "dce_assessments", "dead_letters")


class Player:
    """Like `local.Engine`, but on Kafka. Call `drain` after the last step, for the outputs that belong to no run.

    A stack keeps one history. So one that has begun another is refused, unless this is to be `append`ed to it.
    """

    def __init__(self, settings: Settings, *, append: bool = False) -> None:
        self._cluster = cluster = Cluster(settings)
        ledger_partitions(cluster)
        require_workers(cluster, *GROUPS)
        catch_up_all(cluster)
        if not append and _has_history(cluster):
            raise InputError(
                f"the stack at {settings.kafka} already holds a history, which would count in these runs. Use a new "
                "stack (`mhhs up --data NEW_FOLDER`), or give --append to settle this folder on top of what is there."
            )
        self._publisher = Publisher(cluster, paced=True)
        self._starts: Offsets = cluster.ends(cluster.places(*_BETWEEN_RUNS))
        self._manifests = Reader(cluster, cluster.ends([MANIFESTS]))

    def prepared(self, step: Step) -> Step:
        """The workers have their own intake."""
        return as_sent(step)

    def play(self, step: Step) -> Iterator[Output]:
        if step.name != "calendar":
            self._publisher.publish(step.name, step.frame)
            return
        for entry in step.frame.iter_slices(1):
            run = self._run_now(entry)
            yield from run.batches()
            yield "manifests", pl.DataFrame([run.manifest], frame_schema("manifests"))

    def drain(self) -> Iterator[Output]:
        """The rejections, assessments and dead letters of all that has been played, once the workers have done it."""
        catch_up_all(self._cluster)
        starts, self._starts = self._starts, self._cluster.ends(self._starts)
        for messages in read_between(self._cluster, starts, self._starts):
            for name, batch in by_topic(self._cluster, messages, _BETWEEN_RUNS):
                yield name, output_frame(self._cluster, name, batch)

    def source(self) -> Source:
        return Remote(self._cluster.settings).source()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._manifests.close()

    def _run_now(self, entry: pl.DataFrame) -> PublishedRun:
        identity, run_at = uuid.uuid4().hex, pl.col("run_at")
        entry = entry.with_columns(id=pl.lit(identity), run_at=pl.when(run_at <= datetime.now(UTC)).then(run_at))
        self._publisher.publish("calendar", entry)
        return awaited_run(self._cluster, self._manifests, identity)


def _has_history(cluster: Cluster) -> bool:
    """Whether any input has been taken in. Messages that only became dead letters do not count."""
    in_ledger = any(cluster.ends(cluster.places("ledger")).values())
    return in_ledger or any(key != OFFSETS_KEY for key in published_state(cluster).keys(""))


def awaited_run(cluster: Cluster, manifests: Reader, trigger_id: str) -> PublishedRun:
    liveness = LivenessCheck(cluster, *GROUPS)
    while True:
        for message in manifests.take(1, 0.5):
            run = published_run(cluster, message)
            if run.manifest["trigger_id"] == trigger_id:
                return run
        liveness.check()
