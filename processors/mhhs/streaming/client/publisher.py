"""Sending input to a stack."""

import uuid
from collections.abc import Iterable, Iterator

import polars as pl

from mhhs.formats.history import Step
from mhhs.streaming.kafka.batches import records_of
from mhhs.streaming.kafka.cluster import Cluster
from mhhs.streaming.kafka.groups import CHANGES, GROUPS, READINGS, RUNS
from mhhs.streaming.kafka.waiting import catch_up
from mhhs.streaming.kafka.writer import Writer

_SLICE_ROWS = 50_000


class Publisher:
    """Sends batches to the input topics.

    Left to themselves, workers may take a change in ahead of earlier readings, and later input ahead of a barrier.
    A `paced` publisher waits for them at those two points, so that the history's order is kept exactly.
    """

    def __init__(self, cluster: Cluster, *, paced: bool) -> None:
        self._cluster = cluster
        self._paced = paced
        self._writer = Writer(cluster)
        self._readings_ahead = False

    def publish(self, name: str, frame: pl.DataFrame) -> None:
        """Returns when Kafka has stored the whole batch."""
        self._cluster.partitions(name)
        if self._paced and self._readings_ahead and name in CHANGES.reads:
            catch_up(self._cluster, READINGS, needing=(CHANGES,))
            self._readings_ahead = False
        self._writer.send(records_of(self._cluster, ((name, rows) for rows in frame.iter_slices(_SLICE_ROWS))))
        self._readings_ahead |= name == "readings"
        if self._paced and name == "calendar":
            catch_up(self._cluster, RUNS, needing=GROUPS)


def with_chosen_runs(steps: Iterable[Step], *, timed: bool, untimed: bool) -> Iterator[Step]:
    """A folder's history with only the wanted runs: its calendar's, which have times, and those after all input.

    A calendar's entry fires once however often it is published. Each of the others is a new request, so it gets an id.
    """
    has_time = pl.col("run_at").is_not_null()
    for step in steps:
        if step.name != "calendar":
            yield step
        elif len(entries := step.frame.filter(pl.when(has_time).then(timed).otherwise(untimed))):
            new_ids = pl.Series([uuid.uuid4().hex for _ in range(len(entries))])
            yield Step(step.name, entries.with_columns(id=pl.when(has_time).then("id").otherwise(new_ids)))
