"""The results on a stack's topics. It needs no worker."""

from collections.abc import Callable, Iterator
from itertools import chain, starmap

import polars as pl
import pyarrow as pa

from mhhs.formats.catalogue import OUTPUT_FILES, frame_schema, topic
from mhhs.formats.output.runs_table import run_rows, with_latest
from mhhs.formats.output.tables import flat_table
from mhhs.formats.run_id import RUN_COLUMNS, RunId, by_run
from mhhs.formats.wording import counted
from mhhs.sql.tables import arrow
from mhhs.streaming.kafka.batches import output_frame
from mhhs.streaming.kafka.cluster import Cluster, Offsets, Place
from mhhs.streaming.kafka.reader import read_between
from mhhs.streaming.settings import Settings
from mhhs.streaming.topics.completed import MANIFESTS, report_ranges

_BATCH_MESSAGES = 2_000
_READ_THROUGH = 5_000
"""Passing over this many records takes about as long as connecting again."""


class OnStack:
    def __init__(self, settings: Settings, warn: Callable[[str], None]) -> None:
        self._cluster, self._warn = Cluster(settings), warn
        places = self._cluster.places(MANIFESTS[0])
        records = list(chain(*read_between(self._cluster, self._cluster.starts(places), self._ends(places))))
        self._runs = with_latest(run_rows(output_frame(self._cluster, MANIFESTS[0], records)))
        self._records = dict(zip(starmap(RunId, self._runs.select(RUN_COLUMNS).rows()), records, strict=True))

    def runs(self) -> pl.DataFrame:
        return self._runs

    def run_rows(self, runs: list[RunId]) -> pl.DataFrame:
        return self._runs.drop("latest")

    def of_runs(self, name: str, runs: list[RunId], columns: list[str]) -> Iterator[tuple[RunId, pa.Table]]:
        batch = OUTPUT_FILES[name].topic
        starts = self._cluster.starts(self._cluster.places(batch))
        ranges = {run: report_ranges(self._records[run], batch) for run in runs}
        held = {run: own for run, own in ranges.items() if all(start >= starts[place] for place, start, _ in own)}
        if gone := len(ranges) - len(held):
            self._warn(f"{name} leaves out {counted(gone, 'run')}, which Kafka no longer holds. {_retention(batch)}")
        for place, start, end in _joined(sorted(chain(*held.values()))):
            for messages in self._read(batch, {place: start}, {place: end}):
                for run, own in by_run(messages).items():
                    if run in held:
                        yield run, arrow(flat_table(name, own).select(columns))

    def of_no_run(self, name: str, columns: list[str]) -> Iterator[pa.Table]:
        batch = OUTPUT_FILES[name].topic
        starts = self._cluster.starts(places := self._cluster.places(batch))
        batches = self._read(batch, starts, self._ends(places))
        if name == "dce_assessments":
            batches = iter([pl.concat([frame_schema(batch).to_frame(), *batches]).unique("event_id", keep="last")])
        elif any(starts.values()):
            self._warn(f"{name} leaves out the oldest, which Kafka no longer holds. {_retention(batch)}")
        return (arrow(flat_table(name, messages).select(columns)) for messages in batches)

    def _ends(self, places: list[Place]) -> Offsets:
        return self._cluster.stable_ends(places)

    def _read(self, batch: str, starts: Offsets, ends: Offsets) -> Iterator[pl.DataFrame]:
        for records in read_between(self._cluster, starts, ends, _BATCH_MESSAGES):
            yield output_frame(self._cluster, batch, records)


def _joined(ranges: list[tuple[Place, int, int]]) -> list[tuple[Place, int, int]]:
    joined = ranges[:1]
    for place, start, end in ranges[1:]:
        if place == joined[-1][0] and start - joined[-1][2] <= _READ_THROUGH:
            joined[-1] = place, joined[-1][1], max(end, joined[-1][2])
        else:
            joined.append((place, start, end))
    return joined


def _retention(batch: str) -> str:
    return f"The topic's usual retention is {topic(batch).retention}."
