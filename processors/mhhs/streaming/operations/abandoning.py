"""Giving up a run that has not begun to publish."""

from mhhs.errors import InputError
from mhhs.formats.run_id import RunId
from mhhs.streaming.kafka.cluster import Cluster
from mhhs.streaming.kafka.groups import RUNS
from mhhs.streaming.kafka.reader import Reader
from mhhs.streaming.kafka.waiting import LivenessCheck, require_workers
from mhhs.streaming.kafka.writer import Writer
from mhhs.streaming.topics import partials
from mhhs.streaming.topics.completed import MANIFESTS, published_run
from mhhs.streaming.topics.run_state import ReadOffsets, published_state

_LOOK_S = 2.0


def abandon_run(cluster: Cluster, name: str, reason: str) -> RunId:
    """`name` is like 2025-01-15/SF-1, and may lack the number. Returns when the run has failed."""
    with Reader(cluster, cluster.stable_ends([MANIFESTS])) as manifests:
        open_runs = ReadOffsets.of(published_state(cluster)).partials
        named = [run for run in open_runs if name.upper() in (run, run.rpartition("-")[0])]
        if len(named) != 1:
            cause = "is several open runs" if named else "is not an open run"
            raise InputError(f"{name} {cause}. The open runs are: {', '.join(open_runs) or 'none'}.")
        run, liveness = RunId.of(named[0]), LivenessCheck(cluster, RUNS)
        _refuse_if_publishing(cluster, run)
        require_workers(cluster, RUNS)
        Writer(cluster).send([partials.abandonment(run, reason)])
        while True:
            if not (messages := manifests.take(1, _LOOK_S)):
                _refuse_if_publishing(cluster, run)
            for message in messages:
                ended = published_run(cluster, message)
                if RunId.of_message(ended.manifest) == run:
                    if ended.completed:
                        raise InputError(f"{run.key} completed before it could be abandoned.")
                    return run
            liveness.check()


def _refuse_if_publishing(cluster: Cluster, run: RunId) -> None:
    progress = ReadOffsets.of(published_state(cluster)).progress.get(run.key)
    if progress and progress.pieces:
        raise InputError(f"{run.key} has begun to publish, so it must finish. See `mhhs status`.")
