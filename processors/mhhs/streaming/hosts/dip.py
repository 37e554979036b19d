"""Outputs on their way to Kafka, with their DIP messages beside them where the installation wants those."""

import logging
from collections.abc import Iterable, Iterator

import polars as pl

from mhhs.blocks import Output
from mhhs.formats.dip import DipOutbox
from mhhs.formats.dip.envelope import Row
from mhhs.streaming.kafka.batches import input_batch, records_of
from mhhs.streaming.kafka.cluster import Cluster
from mhhs.streaming.kafka.reader import read_between
from mhhs.streaming.kafka.writer import RecordBatch

log = logging.getLogger(__name__)


class OutputEncoder:
    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._participants: list[pl.DataFrame] = []
        self._warned: set[str] = set()
        self._read = dict.fromkeys(cluster.places("participants"), 0)

    def records(self, outputs: Iterable[Output], outbox: DipOutbox | None = None) -> Iterator[RecordBatch]:
        """A run's outputs must share an outbox. Its DIP messages go ahead of its manifest."""
        outbox = outbox or self.outbox()
        for name, frame in outputs:
            for message in outbox.add(name, frame) if outbox else ():
                yield RecordBatch("dip_out", [message.key], [message.value])
            yield from records_of(self._cluster, [(name, frame)])
        for warning in outbox.warnings() if outbox else ():
            if (kind := warning.partition(":")[0]) not in self._warned:
                self._warned.add(kind)
                log.warning(warning)

    def outbox(self, heading: Row | None = None) -> DipOutbox | None:
        if not self._cluster.settings.dip:
            return None
        ends = self._cluster.stable_ends(self._read)
        for messages in read_between(self._cluster, self._read, ends):
            self._participants.append(input_batch(self._cluster, "participants", messages).frame)
        self._read = ends
        return DipOutbox(pl.concat(self._participants) if self._participants else None, heading)
