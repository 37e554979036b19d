"""Putting a store's results on a new stack's topics, as its workers would have published them."""

from collections import defaultdict
from collections.abc import Iterator

import polars as pl

from mhhs.backups.index import RESULTS, Result
from mhhs.backups.reading import Backup
from mhhs.blocks import Output
from mhhs.formats.catalogue import OUTPUT_FILES
from mhhs.formats.output import flat
from mhhs.formats.run_id import RunId
from mhhs.runs import Runs
from mhhs.streaming.kafka.batches import records_of
from mhhs.streaming.kafka.cluster import Cluster, Offsets
from mhhs.streaming.kafka.writer import Writer
from mhhs.streaming.topics import completed


def republish(cluster: Cluster, backup: Backup, results: list[Result], runs: Runs) -> Offsets:
    """Returns the ends of the inputs that it wrote, which count as taken in. DIP messages need the participants."""
    writer, of_run = Writer(cluster), defaultdict[str | None, list[Result]](list)
    for result in results:
        if result.name in OUTPUT_FILES and OUTPUT_FILES[result.name].topic == result.name:
            of_run[result.run].append(result)
    standing = [("participants", runs.standing_data.participants()), ("dce_assessments", runs.assessments())]
    writer.send(records_of(cluster, standing))
    writer.send(records_of(cluster, _messages(backup, of_run[None])))
    ends = cluster.ends(cluster.places(*completed.REPORTS))
    for manifest in runs.manifests().iter_slices(1):
        writer.send(records_of(cluster, _messages(backup, of_run[RunId.of_message(manifest.row(0, named=True)).key])))
        starts, ends = ends, cluster.ends(ends)
        for records in records_of(cluster, [("manifests", manifest)]):
            writer.write(completed.with_ranges(records, starts, ends))
    writer.flush()
    return cluster.ends(cluster.places("participants"))


def _messages(backup: Backup, results: list[Result]) -> Iterator[Output]:
    for result in results:
        rows = pl.read_parquet(backup.path(RESULTS, result.piece), glob=False, hive_partitioning=False)
        yield result.name, flat.nested(result.name, rows)
