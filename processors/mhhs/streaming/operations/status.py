"""How a stack stands: its workers, their lag and the runs."""

from collections.abc import Iterator
from dataclasses import dataclass

from mhhs.reporting.status import RUNS_SHOWN, RunsStatus, runs_shown
from mhhs.runs import Runs
from mhhs.streaming.kafka.cluster import Cluster
from mhhs.streaming.kafka.groups import GROUPS, Group
from mhhs.streaming.kafka.layout import ledger_partitions
from mhhs.streaming.kafka.reader import read_between
from mhhs.streaming.topics.run_state import ReadOffsets, published_state


@dataclass(frozen=True)
class GroupStatus:
    group: str
    role: str
    workers: int
    lag: dict[str, int]
    """For each topic, the offsets that are yet to be committed. Transaction markers take up offsets too."""


@dataclass(frozen=True)
class Status(RunsStatus):
    groups: list[GroupStatus]
    dead_letters: int

    def lines(self) -> Iterator[str]:
        yield f"{'Group':<18}{'Workers':>8}{'Lag':>14}"
        for group in self.groups:
            behind = ", ".join(topic for topic, lag in group.lag.items() if lag)
            yield f"{group.group:<18}{group.workers:>8}{sum(group.lag.values()):>14,}  {behind}".rstrip()
        yield f"\nDead letters: {self.dead_letters:,}"
        yield from super().lines()
        if idle := sorted({group.role for group in self.groups if not group.workers}):
            yield f"\nNo worker has the role {' or '.join(idle)}. Start one with `mhhs worker`."


def stack_status(cluster: Cluster) -> Status:
    runs = Runs(state := published_state(cluster), ledger_partitions(cluster))
    letters = cluster.places("dead_letters")
    return Status(
        *runs_shown(runs, runs.manifests_of(runs.opened[-RUNS_SHOWN - len(runs.open_runs()) :])),
        progress=ReadOffsets.of(state).described(),
        groups=[group_status(cluster, group) for group in GROUPS],
        dead_letters=sum(map(len, read_between(cluster, cluster.starts(letters), cluster.stable_ends(letters)))),
    )


def group_status(cluster: Cluster, group: Group) -> GroupStatus:
    places = cluster.places(*group.reads)
    committed = cluster.committed(group, places)
    lag = dict.fromkeys(group.reads, 0)
    for place, end in cluster.ends(places).items():
        lag[place[0]] += end - committed.get(place, 0)
    return GroupStatus(group.name, group.role, cluster.members(group), lag)
