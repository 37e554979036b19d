"""Copying a stack into a backup, as it stood at one moment, while its workers go on."""

import time
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from mhhs.backups.index import BackupIndex, StackPart
from mhhs.backups.rows import add_state
from mhhs.backups.writing import BackupMade, BackupWriter
from mhhs.errors import DamagedDataError, ServiceError
from mhhs.formats import catalogue
from mhhs.ledger.storage.pieces import PieceIndex
from mhhs.rules.days import instant
from mhhs.streaming.kafka.cluster import Cluster, Offsets, Place, reached
from mhhs.streaming.kafka.failures import records_deleted
from mhhs.streaming.kafka.groups import CHANGES, GROUPS, LEDGER, POSITIONS, READINGS, SUBSCRIPTIONS
from mhhs.streaming.kafka.layout import original_partitions, require_offsets
from mhhs.streaming.kafka.subscribers import subscribers
from mhhs.streaming.operations.kept_snapshots import KeptSnapshots
from mhhs.streaming.operations.log_copies import LogCopier, timestamps_at
from mhhs.streaming.topics import run_state

PAUSE_PATIENCE_S = 60.0

_LEFT_OUT = ("questions", "answers", "snapshots", "snapshot_pieces", "snapshot_index")
_HELD_BY_THE_LEDGER = ("readings", "registrations")
"""Of these inputs, only what has yet to be taken in is copied."""


class _Cut(NamedTuple):
    ends: Offsets
    committed: dict[str, Offsets]


def back_up(
    cluster: Cluster, folder: Path, *, verify: bool = True, on_cut: Callable[[], None] = lambda: None
) -> BackupMade:
    """`on_cut` is called when the moment has been fixed, and the copying begins."""
    for group in (CHANGES, READINGS, LEDGER):
        require_offsets(cluster, group)
    source, partitions = cluster.identity("ledger"), original_partitions(cluster)
    with BackupWriter.into(folder, source, verify=verify) as writer:
        snapshots = [KeptSnapshots(cluster, partition) for partition in range(partitions)]
        cut, now = _cut(cluster, partitions), datetime.now(UTC)
        on_cut()
        state = run_state.published_state(cluster, cut.ends[run_state.PLACE])
        copier, ledgers = LogCopier(cluster, writer, cut.ends), []
        others = [place for place in cut.ends if place[0] != "ledger" and place != run_state.PLACE]
        logs = [copier.copy(place, _start(cluster, cut, place)) for place in others]
        for partition, kept in enumerate(snapshots):
            pieces, position = _copy_ledger(writer, partition, kept)
            ledgers.append(pieces)
            logs.append(copier.copy(("ledger", partition), _start(cluster, cut, ("ledger", partition), position)))
        ledger_ends = {place: end for place, end in cut.ends.items() if place[0] == "ledger"}
        idle = not run_state.ReadOffsets.of(state).partials and reached(cut.committed[LEDGER.name], ledger_ends)
        last_inputs = {place: end - 1 for place, end in cut.ends.items() if place[0] in _HELD_BY_THE_LEDGER}
        index = BackupIndex(
            source=source,
            taken_at=now.replace(microsecond=0),
            received_by=max([instant(now), *(1000 * ms for ms in timestamps_at(cluster, last_inputs).values())]),
            ledgers=ledgers,
            run_state=add_state(writer, state),
            host=StackPart(idle, logs, {group: list(offsets.items()) for group, offsets in cut.committed.items()}),
        )
        return writer.finish(index)


def _cut(cluster: Cluster, partitions: int) -> _Cut:
    """Offsets that agree with each other: two looks show the same, with no transaction open at either."""
    topics = sorted(
        (each for each in catalogue.topics().values() if each.name not in (*_LEFT_OUT, POSITIONS, SUBSCRIPTIONS)),
        key=_copy_order,
    )
    inputs = cluster.places(*(each.name for each in topics if each.direction == "in"))
    written = cluster.places(*(each.name for each in topics if each.direction != "in"))
    written = [(name, partition) for name, partition in written if name != "ledger" or partition < partitions]
    subscribed = subscribers(cluster)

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
    return _Cut(now.ends | cluster.stable_ends(inputs), now.committed | subscribed)


def _copy_order(topic: catalogue.Topic) -> bool:
    """What the workers compact or trim as they go is copied first."""
    return not (topic.compacted or topic.name == "partials")


def _start(cluster: Cluster, cut: _Cut, place: Place, position: int | None = None) -> int:
    """Where a partition's copy begins."""
    log_start = cluster.starts([place])[place]
    readers = [cut.committed[group.name].get(place, 0) for group in GROUPS if place[0] in group.reads]
    needed = min(readers, default=log_start) if position is None else position
    if needed < log_start:
        raise records_deleted(cluster.topic(place[0]), place[1], needed)
    return min(needed if place[0] in (*_HELD_BY_THE_LEDGER, *LEDGER.reads) else log_start, cut.ends[place])


def _copy_ledger(writer: BackupWriter, partition: int, kept: KeptSnapshots) -> tuple[PieceIndex, int]:
    """The latest snapshot that is whole, or else nothing. Also returns the offset that the log must follow from."""
    for snapshot in kept.newest_first(writer.draft()):
        try:
            writer.add_ledger(partition, snapshot.pieces, snapshot.fetch)
        except DamagedDataError:
            continue
        return snapshot.pieces, snapshot.position
    return PieceIndex(), 0
