"""Waiting for the workers. A backlog may take any time, but waiting for workers that are not there is an error."""

import time

from mhhs.errors import ServiceError
from mhhs.streaming.kafka.cluster import Cluster
from mhhs.streaming.kafka.groups import CHANGES, LEDGER, READINGS, RUNS, Group

ABSENCE_S = 60.0
"""Long enough for a worker that died to be started again."""

_STARTING_S = 15.0
_CHECK_S = 1.0


class LivenessCheck:
    """Call `check` as often as you like while you wait for these groups."""

    def __init__(self, cluster: Cluster, *groups: Group) -> None:
        self._cluster = cluster
        self._checked_at_s = time.monotonic()
        self._groups = dict.fromkeys(groups)
        self._absent_since_s: dict[Group, float] = {}

    def check(self) -> None:
        now_s = time.monotonic()
        if now_s < self._checked_at_s + _CHECK_S:
            return
        self._checked_at_s = now_s
        for group in self._groups:
            if self._cluster.members(group):
                self._absent_since_s.pop(group, None)
            elif now_s > self._absent_since_s.setdefault(group, time.monotonic()) + ABSENCE_S:
                raise _absent(self._cluster, group)


def require_workers(cluster: Cluster, *groups: Group) -> None:
    """Return when each group has a worker, which may be just starting."""
    deadline = time.monotonic() + _STARTING_S
    for group in groups:
        while not cluster.members(group):
            if time.monotonic() > deadline:
                raise _absent(cluster, group)
            time.sleep(0.1)


def _absent(cluster: Cluster, group: Group) -> ServiceError:
    return ServiceError(
        f"no {group.role} worker is running on Kafka at {cluster.settings.kafka}. Start one with `mhhs worker`."
    )


def catch_up(cluster: Cluster, *groups: Group, needing: tuple[Group, ...] = ()) -> None:
    """Return when each group in turn has committed all that its topics hold, for which it may need other groups."""
    for group in groups:
        ends, liveness = cluster.ends(cluster.places(*group.reads)), LivenessCheck(cluster, group, *needing)
        while not cluster.has_reached(group, ends, _CHECK_S):
            liveness.check()


def catch_up_all(cluster: Cluster) -> None:
    """Return when all input so far has reached the ledger's aggregates."""
    catch_up(cluster, CHANGES, READINGS, RUNS, LEDGER, needing=(CHANGES, READINGS))
