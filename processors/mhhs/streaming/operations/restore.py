"""Making a stack from a backup."""

import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from confluent_kafka import KafkaException

from mhhs.backups.index import BackupIndex, Log, StackPart, StorePart
from mhhs.backups.reading import Backup
from mhhs.backups.records import read_records
from mhhs.backups.rows import read_state
from mhhs.blocks import Assembler
from mhhs.errors import InputError, MhhsError
from mhhs.ledger import Ledger
from mhhs.protocol.ledger_topic import LEDGER_RECORDS
from mhhs.rules.days import moment
from mhhs.runs import Runs
from mhhs.streaming.kafka.cluster import REQUEST_SECONDS, Cluster
from mhhs.streaming.kafka.groups import CHANGES, GROUPS, LEDGER, POSITIONS, READINGS, RUNS, Group
from mhhs.streaming.kafka.layout import create_topics, widen
from mhhs.streaming.kafka.writer import Writer
from mhhs.streaming.operations import archive, kept_snapshots
from mhhs.streaming.operations.refilling import AFTER_THE_GAP, ForeignWritesError, Refilling
from mhhs.streaming.operations.republishing import republish
from mhhs.streaming.topics import partials, run_state

_CLOCK_PATIENCE_S = 60


def restore(
    cluster: Cluster, folder: Path, partitions: int | None = None, replicas: int | None = None
) -> tuple[BackupIndex, int]:
    """Returns the backup's index, and the number of partitions that the ledger now has."""
    with archive.opened(folder) as backup:
        index = backup.index
        partitions = partitions or cluster.refresh().get("ledger", index.partitions)
        _require_divisible(index, partitions)
        if isinstance(index.host, StorePart):
            _wait_until_after(index.received_by)
        stack = _as_stack(index, partitions)
        with _new_topics(cluster, stack.logs, partitions, replicas):
            _fill(cluster, backup, stack)
            for partition in range(index.partitions):  # last, as no ledger can start without its snapshot
                _upload_ledger(cluster, backup, partition, partitions)
    return index, partitions


def _as_stack(index: BackupIndex, partitions: int) -> StackPart:
    """The logs to write, and the groups' places in them."""
    stack = index.host if isinstance(index.host, StackPart) else StackPart(True, [], {})
    if stack is index.host and partitions == index.partitions:
        return stack
    ledger = [Log("ledger", partition, 0, 0) for partition in range(partitions)]
    logs = [log for log in stack.logs if log.topic != "ledger"] + ledger
    return StackPart(stack.idle, logs, stack.offsets | {LEDGER.name: [(log.place, 0) for log in ledger]})


def _fill(cluster: Cluster, backup: Backup, stack: StackPart) -> None:
    state, groups = read_state(backup), {name: dict(offsets) for name, offsets in stack.offsets.items()}
    read = run_state.ReadOffsets.of(state)
    by_intake = groups.get(CHANGES.name, {}) | groups.get(READINGS.name, {})
    taken = {place: offset for place, offset in by_intake.items() if place[0] not in RUNS.reads} | dict(read.inputs)
    refilling = Refilling(cluster, backup, taken)
    refilling.fill_topics(stack.logs)
    groups = {name: refilling.renumbered(offsets) for name, offsets in groups.items()}
    inputs = refilling.renumbered(dict(read.inputs))
    if isinstance(backup.index.host, StorePart):
        inputs = republish(cluster, backup, backup.index.host.results, Runs(state, backup.index.partitions))
        groups |= dict.fromkeys((CHANGES.name, RUNS.name), inputs)
    open_runs = {run: refilling.renumbered({partials.PLACE: old})[partials.PLACE] for run, old in read.partials.items()}
    for progress in read.progress.values():
        progress.starts = list(refilling.renumbered(dict(progress.starts)).items())
    run_state.ReadOffsets([*inputs.items()], open_runs, read.progress).keep_in(state)
    Writer(cluster).send(run_state.records_of(key, state.get(key)) for key in state.keys(""))
    for name, offsets in groups.items():
        if offsets:
            cluster.set_offsets(Group(name, "", (), ()), offsets)


def _upload_ledger(cluster: Cluster, backup: Backup, partition: int, partitions: int) -> None:
    """One of the backup's partitions, as it is or as those into which it divides."""
    index = backup.index
    with tempfile.TemporaryDirectory(prefix="mhhs-restore-") as scratch:
        whole, part = Path(scratch, "whole"), Path(scratch, "part")
        backup.copy_ledger(partition, whole)
        with closing(Ledger(whole, partition, index.partitions, False, index=index.ledgers[partition])) as ledger:
            if partitions == index.partitions:
                ledger.commit(AFTER_THE_GAP)
                kept_snapshots.upload(cluster, partition, whole, ledger.store.index, AFTER_THE_GAP)
                return
            _replay(ledger, backup, partition)
            ledger.commit(AFTER_THE_GAP)
            for number in range(partition, partitions, index.partitions):
                ledger.split_off(part, number, partitions)
                with closing(Ledger(part, number, partitions, durable=False)) as share:
                    kept_snapshots.upload(cluster, number, part, share.store.index, AFTER_THE_GAP)
                shutil.rmtree(part)


def _replay(ledger: Ledger, backup: Backup, partition: int) -> None:
    assembler, host = Assembler(*LEDGER_RECORDS), backup.index.host
    for log in host.logs if isinstance(host, StackPart) else ():
        for record in read_records(backup, log) if log.place == ("ledger", partition) else ():
            if block := assembler.add(record.value or b""):
                ledger.apply(block, record.offset, quiet=True)


def _wait_until_after(received_by: int) -> None:
    """A store that was made from a stack gives its input a time after the stack's last. New input must come later."""
    if (ahead_s := received_by / 1e6 - time.time()) > _CLOCK_PATIENCE_S:
        raise InputError(
            f"the backup has input that was received at {moment(received_by):%Y-%m-%dT%H:%M:%SZ}, and new input would "
            "count as earlier. Check this machine's clock, or restore after that time."
        )
    time.sleep(max(ahead_s, 0))


def _require_divisible(index: BackupIndex, partitions: int) -> None:
    if partitions % index.partitions:
        raise InputError(
            f"the backup has {index.partitions} ledger partitions, so it can be restored to "
            f"{index.partitions}, {2 * index.partitions}, {3 * index.partitions} and so on, but not to {partitions}."
        )
    if partitions != index.partitions and isinstance(index.host, StackPart) and not index.host.idle:
        raise InputError(
            "to change the partitions, the backup must be taken when the ledger has no lag and no run is open, as "
            "`mhhs status` shows. Take another, or restore this one as it is, let it catch up, and back that up."
        )


@contextmanager
def _new_topics(cluster: Cluster, logs: list[Log], partitions: int, replicas: int | None) -> Iterator[None]:
    """If the restore fails they are deleted again, unless they were there before it or others have written to them."""
    where = f"Kafka at {cluster.settings.kafka}"
    if (existing := cluster.refresh().keys() - {POSITIONS}) and any(cluster.ends(cluster.places(*existing)).values()):
        raise InputError(
            f"{where} already holds data under the prefix {cluster.settings.prefix}. "
            "Restore to another cluster, or give another --prefix."
        )
    if any(map(cluster.members, GROUPS)):
        raise InputError(f"workers are running on {where}. Stop them until the restore has ended.")
    made = create_topics(cluster, partitions, replicas)
    try:
        # An operator may have given a public topic more partitions than the catalogue does.
        widen(cluster, {log.topic: log.partition + 1 for log in sorted(logs, key=lambda log: log.partition)})
        yield
    except BaseException as error:
        if not existing and not isinstance(error, ForeignWritesError):
            with suppress(KafkaException, MhhsError):
                for answer in cluster.admin.delete_topics(made, request_timeout=REQUEST_SECONDS).values():
                    answer.result()
        raise
