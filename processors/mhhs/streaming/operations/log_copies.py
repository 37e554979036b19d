"""Copying partitions of topics into a backup, but for the segments that the backup before it has."""

from collections.abc import Iterator

from mhhs.backups.index import TOPICS, Log, Segment, StackPart
from mhhs.backups.records import Record, add_records
from mhhs.backups.writing import BackupWriter
from mhhs.streaming.kafka.cluster import Cluster, Offsets, Place
from mhhs.streaming.kafka.reader import offset_of, read_between


class LogCopier:
    def __init__(self, cluster: Cluster, writer: BackupWriter, ends: Offsets) -> None:
        self._cluster, self._writer, self._ends = cluster, writer, ends
        host = writer.earlier and writer.earlier.host
        logs = host.logs if isinstance(host, StackPart) else []
        earlier = {log.place: log.segments for log in logs if log.segments and log.end <= ends.get(log.place, 0)}
        stamps = timestamps_at(cluster, {place: segments[-1].last[0] for place, segments in earlier.items()})
        self._earlier = {place: own for place, own in earlier.items() if stamps.get(place) == own[-1].last[1]}
        """A broker that was put back to an earlier copy of its disk has given the same offsets to other records."""

    def copy(self, place: Place, start: int) -> Log:
        segments: list[Segment] = []
        done, end = start, self._ends[place]
        for kept in self._earlier.get(place, ()):
            if kept.start >= start and self._writer.has(TOPICS, kept.piece):
                segments += [*self._between(place, done, kept.start), kept]
                done = kept.end
        return Log(*place, start, end, segments + self._between(place, done, end))

    def _between(self, place: Place, start: int, end: int) -> list[Segment]:
        return add_records(self._writer, self._records(place, start, end), start, end)

    def _records(self, place: Place, start: int, end: int) -> Iterator[Record]:
        for batch in read_between(self._cluster, {place: start}, {place: end}):
            for each in batch:
                headers = dict(each.headers() or ())
                yield Record(offset_of(each), each.timestamp()[1], each.key(), each.value(), headers)  # type: ignore[arg-type]


def timestamps_at(cluster: Cluster, offsets: Offsets) -> dict[Place, int]:
    """In milliseconds, of those of these records that Kafka still has."""
    starts = cluster.starts(offsets) if offsets else {}
    held = {place: offset for place, offset in offsets.items() if offset >= starts[place]}
    batches = read_between(cluster, held, {place: offset + 1 for place, offset in held.items()}, limit=1)
    return {
        (cluster.name_of(each.topic()), each.partition() or 0): each.timestamp()[1] for some in batches for each in some
    }
