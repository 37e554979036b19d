"""Published runs. A manifest's record says where the rest of its run lies, so a reader needs only that topic."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

import msgspec
import polars as pl
from confluent_kafka import Message

from mhhs.errors import InputError
from mhhs.formats.catalogue import RUN_REPORTS, frame_schema
from mhhs.formats.run_id import RUN_COLUMNS, RunId
from mhhs.streaming.kafka.batches import by_topic, output_frame
from mhhs.streaming.kafka.cluster import Cluster, Offsets, Place
from mhhs.streaming.kafka.reader import headers_of, read_between
from mhhs.streaming.kafka.writer import RecordBatch

MANIFESTS = ("manifests", 0)
REPORTS = tuple(dict.fromkeys((*RUN_REPORTS, "annual_consumption")))

_HEADER = "mhhs.reports"


class _OffsetRange(msgspec.Struct, frozen=True):
    """Offsets of one partition that hold a run's records and no other's: runs take turns with each topic."""

    report: str
    partition: int
    start: int
    end: int


def with_ranges(manifest: RecordBatch, starts: Offsets, ends: Offsets) -> RecordBatch:
    """A manifest that says that its run's reports lie between these offsets."""
    ranges = [_OffsetRange(*place, start, ends[place]) for place, start in starts.items() if ends[place] > start]
    return replace(manifest, headers={_HEADER: msgspec.json.encode(ranges)})


def ranges_in(headers: dict[str, bytes]) -> list[_OffsetRange]:
    return msgspec.json.decode(headers.get(_HEADER, b"[]"), type=list[_OffsetRange])


def renumbered(headers: dict[str, bytes], new_offset: Callable[[Place, int], int]) -> dict[str, bytes]:
    """A manifest's headers, for when its reports have been copied to other offsets."""
    moved = [
        _OffsetRange(
            at.report, at.partition, *(new_offset((at.report, at.partition), old) for old in (at.start, at.end))
        )
        for at in ranges_in(headers)
    ]
    return headers | {_HEADER: msgspec.json.encode(moved)}


def report_ranges(manifest: Message, report: str) -> list[tuple[Place, int, int]]:
    """The start and end of a run's report in each partition that has any of it."""
    ranges = ranges_in(headers_of(manifest))
    return [((at.report, at.partition), at.start, at.end) for at in ranges if at.report == report]


@dataclass(frozen=True)
class PublishedRun:
    """A run that has ended. Its reports are fetched from Kafka when they are asked for."""

    settlement_day: date
    run: str
    number: int
    completed: bool
    """False if the run failed, when its only report is `findings`."""
    manifest: dict[str, Any] = field(repr=False)
    _cluster: Cluster = field(repr=False)
    _ranges: list[_OffsetRange] = field(repr=False)

    def report(self, name: str) -> pl.DataFrame:
        """One report, such as `bm_unit_volumes`: a row for each message, with the fields of its Avro schema."""
        frames = [frame for _, frame in self.batches(name)]
        return pl.concat(frames) if frames else pl.DataFrame(schema=frame_schema(name))

    def batches(self, *names: str) -> Iterator[tuple[str, pl.DataFrame]]:
        """The named reports, or all of them, a batch at a time. For reports that are too large to hold."""
        for name in set(names) - set(REPORTS):
            raise InputError(f'a run has no report "{name}". The reports are: {", ".join(REPORTS)}.')
        wanted = [each for each in self._ranges if each.report in (names or REPORTS)]
        starts = {(each.report, each.partition): each.start for each in wanted}
        ends = {(each.report, each.partition): each.end for each in wanted}
        for messages in read_between(self._cluster, starts, ends):
            for name, batch in by_topic(self._cluster, messages, REPORTS):
                yield name, output_frame(self._cluster, name, batch)


class PublishedRuns:
    """Those that had ended when it was made. Their manifests are decoded together, and kept as columns."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster, self._headers = cluster, list[dict[str, bytes]]()
        frames = [frame_schema("manifests").to_frame()]
        for messages in read_between(cluster, cluster.starts([MANIFESTS]), cluster.stable_ends([MANIFESTS])):
            frames.append(output_frame(cluster, "manifests", messages))
            self._headers += map(headers_of, messages)
        self._manifests = pl.concat(frames)
        self._runs = [RunId(*run) for run in self._manifests.select(RUN_COLUMNS).rows()]

    def those(self, wanted: Callable[[RunId], bool]) -> Iterator[PublishedRun]:
        for row, run in enumerate(self._runs):
            if wanted(run):
                yield _published(self._cluster, self._manifests.row(row, named=True), self._headers[row])


def published_run(cluster: Cluster, message: Message) -> PublishedRun:
    manifest = output_frame(cluster, "manifests", [message]).row(0, named=True)
    return _published(cluster, manifest, headers_of(message))


def _published(cluster: Cluster, manifest: dict[str, Any], headers: dict[str, bytes]) -> PublishedRun:
    day, run, number = manifest["settlement_day"], manifest["run"], manifest["number"]
    return PublishedRun(day, run, number, manifest["status"] == "completed", manifest, cluster, ranges_in(headers))
