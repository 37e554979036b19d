"""What analysis needs of a running stack, given only the broker's address."""

from collections.abc import Callable, Iterator
from functools import cached_property

import polars as pl

from mhhs.analysis.source import Source
from mhhs.blocks import Output
from mhhs.formats.catalogue import frame_schema
from mhhs.formats.run_id import RunId
from mhhs.runs import Runs, State
from mhhs.streaming.kafka.cluster import Cluster
from mhhs.streaming.settings import Settings
from mhhs.streaming.topics.completed import PublishedRuns
from mhhs.streaming.topics.questions import Asker
from mhhs.streaming.topics.run_state import published_state


class Remote:
    """Reads a stack and changes nothing in it."""

    def __init__(self, settings: Settings) -> None:
        self.cluster = Cluster(settings)
        self.partitions = self.cluster.partitions("ledger")
        self.ask = Asker(self.cluster).ask

    def state(self) -> State:
        """A copy of the runs processor's state as it is now."""
        return published_state(self.cluster)

    def runs(self) -> Runs:
        return Runs(self.state(), self.partitions)

    def source(self) -> Source:
        return Source(self.runs(), self.ask)

    def published(self, wanted: Callable[[RunId], bool], *names: str) -> Iterator[Output]:
        for run in self._published.those(wanted):
            yield from run.batches(*names)
            yield "manifests", pl.DataFrame([run.manifest], frame_schema("manifests"))

    @cached_property
    def _published(self) -> PublishedRuns:
        """As they were when first asked for."""
        return PublishedRuns(self.cluster)
