"""Copying an installation into a folder, as it stood at one moment, while its workers go on."""

import os
import tempfile
import time
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import msgspec

from mhhs.errors import InputError, ServiceError
from mhhs.files import digest_of
from mhhs.formats import catalogue
from mhhs.ledger import Ledger
from mhhs.streaming.kafka.cluster import REQUEST_SECONDS, Cluster, Offsets, Place, reached
from mhhs.streaming.kafka.failures import kafka_errors, records_deleted
from mhhs.streaming.kafka.groups import CHANGES, GROUPS, LEDGER, READINGS, SUBSCRIBER, subscriber_group
from mhhs.streaming.kafka.layout import original_partitions, require_offsets
from mhhs.streaming.kafka.reader import read_between
from mhhs.streaming.operations import archive
from mhhs.streaming.operations.archive import BackupIndex, Log
from mhhs.streaming.topics import run_state
from mhhs.streaming.topics.snapshots import Snapshot, Snapshots

PAUSE_PATIENCE_S = 60.0

_LEFT_OUT = ("questions", "answers", "snapshots", "snapshot_index")
_HELD_BY_THE_LEDGER = ("readings", "registrations")
"""Of these inputs, only what has yet to be taken in is copied."""


class _Cut(NamedTuple):
    ends: Offsets
    committed: dict[str, Offsets]


def back_up(cluster: Cluster, folder: Path) -> BackupIndex:
    """The folder appears whole or not at all."""
    if folder.exists() and (folder.is_file() or any(folder.iterdir())):
        raise InputError(f"{folder} is not an empty folder. Give each backup a new one.")
    for group in (CHANGES, READINGS, LEDGER):
        require_offsets(cluster, group)
    partitions = original_partitions(cluster)
    snapshots = [Snapshots(cluster, partition).kept() for partition in range(partitions)]
    cut, taken_at = _cut(cluster, partitions), datetime.now(UTC).replace(microsecond=0)
    open_runs = run_state.ReadOffsets.of(run_state.published_state(cluster, cut.ends[run_state.PLACE])).partials
    ledger_ends = {place: end for place, end in cut.ends.items() if place[0] == "ledger"}
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent, prefix=".backup-") as scratch:
        draft = Path(tempfile.mkdtemp(dir=scratch))
        logs = [_copy(cluster, draft, cut, place) for place in cut.ends if place[0] != "ledger"]
        for partition, kept in enumerate(snapshots):
            position = _copy_store(cluster, draft / archive.store_file(partition), partition, partitions, kept)
            logs.append(_copy(cluster, draft, cut, ("ledger", partition), position))
        index = BackupIndex(
            taken_at=taken_at,
            partitions=partitions,
            idle=not open_runs and reached(cut.committed[LEDGER.name], ledger_ends),
            logs=logs,
            offsets={group: list(offsets.items()) for group, offsets in cut.committed.items()},
            sha256={file.name: digest_of(file) for file in sorted(draft.iterdir())},
        )
        (draft / archive.INDEX).write_bytes(msgspec.json.encode(index))
        os.sync()
        draft.replace(folder)
    return index


def _cut(cluster: Cluster, partitions: int) -> _Cut:
    """Offsets that agree with each other: two looks show the same, with no transaction open at either."""
    topics = sorted((each for each in catalogue.topics().values() if each.name not in _LEFT_OUT), key=_copy_order)
    inputs = cluster.places(*(each.name for each in topics if each.direction == "in"))
    written = cluster.places(*(each.name for each in topics if each.direction != "in"))
    written = [(name, partition) for name, partition in written if name != "ledger" or partition < partitions]
    subscribers = _subscribers(cluster)

    def look() -> _Cut | None:
        ends = cluster.ends(written)
        if cluster.stable_ends(written) != ends:
            return None
        committed = {g.name: cluster.committed(g, cluster.places(*g.reads), settled=True) for g in GROUPS}
        return _Cut({place: ends[place] for place in written}, committed)

    deadline, last = time.monotonic() + PAUSE_PATIENCE_S, None
    while not (now := look()) or now != last:
        if time.monotonic() > deadline:
            raise ServiceError(
                f"the workers did not pause between transactions in {PAUSE_PATIENCE_S:.0f} seconds. "
                "Stop them, start the backup, and start them again. Senders need not stop."
            )
        last = now
        time.sleep(0 if now else 0.02)
    return _Cut(now.ends | cluster.stable_ends(inputs), now.committed | subscribers)


def _copy_order(topic: catalogue.Topic) -> bool:
    """What the workers compact or trim as they go is copied first."""
    return not (topic.compacted or topic.name == "partials")


@kafka_errors()
def _subscribers(cluster: Cluster) -> dict[str, Offsets]:
    start = f"{cluster.settings.prefix}.{SUBSCRIBER}"
    listed = cluster.admin.list_consumer_groups(request_timeout=REQUEST_SECONDS).result().valid
    groups = [subscriber_group(g.group_id.removeprefix(start)) for g in listed if g.group_id.startswith(start)]
    return {group.name: cluster.committed(group, cluster.places(*group.reads)) for group in groups}


def _copy(cluster: Cluster, folder: Path, cut: _Cut, place: Place, position: int | None = None) -> Log:
    end, log_start = cut.ends[place], cluster.starts([place])[place]
    readers = [cut.committed[group.name].get(place, 0) for group in GROUPS if place[0] in group.reads]
    needed = min(readers, default=log_start) if position is None else position
    if needed < log_start:
        raise records_deleted(cluster.topic(place[0]), place[1], needed)
    start = min(needed if place[0] in (*_HELD_BY_THE_LEDGER, *LEDGER.reads) else log_start, end)
    log = Log(*place, start, end)
    if start < end:
        batches = read_between(cluster, {place: start}, {place: end})
        archive.write_records(folder / log.file, (message for batch in batches for message in batch))
    return log


def _copy_store(cluster: Cluster, file: Path, partition: int, partitions: int, kept: list[Snapshot]) -> int:
    """The latest snapshot that is whole, or else an empty store. Returns the offset that the log must follow from."""
    for snapshot in kept:
        if Snapshots(cluster, partition).download(snapshot, file):
            return snapshot.position
    with (
        tempfile.TemporaryDirectory(prefix="mhhs-") as empty,
        closing(Ledger(Path(empty), partition, partitions)) as ledger,
    ):
        ledger.snapshot(file)
    return 0
