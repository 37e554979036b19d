"""How a stack stands: its workers, their lag and the runs."""

import time
from dataclasses import dataclass

from mhhs.errors import ServiceError
from mhhs.runs import Runs, Trigger
from mhhs.streaming.kafka.cluster import Cluster
from mhhs.streaming.kafka.groups import GROUPS, Group
from mhhs.streaming.kafka.layout import ledger_partitions
from mhhs.streaming.kafka.reader import read_between
from mhhs.streaming.settings import Settings
from mhhs.streaming.topics.run_state import published_state

_RUNS_SHOWN = 5


@dataclass(frozen=True)
class GroupStatus:
    group: str
    role: str
    workers: int
    lag: dict[str, int]
    """For each topic, the offsets that are yet to be committed. Transaction markers take up offsets too."""


@dataclass(frozen=True)
class Status:
    groups: list[GroupStatus]
    dead_letters: int
    open_runs: list[str]
    next_runs: list[str]
    latest_runs: list[str]


def stack_status(cluster: Cluster) -> Status:
    runs = Runs(published_state(cluster), ledger_partitions(cluster))
    latest = runs.manifests().tail(_RUNS_SHOWN).select("settlement_day", "run", "number", "status")
    letters = cluster.places("dead_letters")
    return Status(
        groups=[group_status(cluster, group) for group in GROUPS],
        dead_letters=sum(map(len, read_between(cluster, cluster.starts(letters), cluster.stable_ends(letters)))),
        open_runs=[run.key for run in runs.open_runs()],
        next_runs=[_described(trigger) for trigger in runs.upcoming()[:_RUNS_SHOWN]],
        latest_runs=[f"{day}/{run}-{number} {status}" for day, run, number, status in latest.iter_rows()],
    )


def group_status(cluster: Cluster, group: Group) -> GroupStatus:
    places = cluster.places(*group.reads)
    committed = cluster.committed(group, places)
    lag = dict.fromkeys(group.reads, 0)
    for place, end in cluster.ends(places).items():
        lag[place[0]] += end - committed.get(place, 0)
    return GroupStatus(group.name, group.role, cluster.members(group), lag)


def wait_until_ready(settings: Settings, timeout_s: float, workers: int = 1) -> None:
    """Return when every role has this many workers, and Kafka has shared out the partitions among them."""
    deadline, cluster = time.monotonic() + timeout_s, Cluster(settings)
    while missing := [group.name for group in GROUPS if cluster.members(group, settled=True) < workers]:
        if time.monotonic() > deadline:
            raise ServiceError(f"the workers were not ready after {timeout_s:.0f} seconds: {', '.join(missing)}.")
        time.sleep(0.1)


def _described(trigger: Trigger) -> str:
    when = f"at {trigger.run_at:%Y-%m-%dT%H:%M:%SZ}" if trigger.run_at else "now"
    return f"{trigger.settlement_day} {trigger.run} {when}"
