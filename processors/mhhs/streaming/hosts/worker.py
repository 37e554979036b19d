"""A worker process: a thread for each group that it joins. A failure that retrying cannot mend stops them all."""

import asyncio
import logging
import threading
import time
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from mhhs.errors import StoredDataError
from mhhs.monitoring.monitor import Monitor
from mhhs.streaming.hosts.intake import IntakeHost
from mhhs.streaming.hosts.ledger import LedgerHost
from mhhs.streaming.hosts.runs import RunsHost
from mhhs.streaming.hosts.store_folder import MovedStores, claimed_identity
from mhhs.streaming.kafka.assignment import Assignment
from mhhs.streaming.kafka.cluster import Cluster
from mhhs.streaming.kafka.groups import CHANGES, LEDGER, READINGS, RUNS, Group
from mhhs.streaming.kafka.layout import ledger_partitions
from mhhs.streaming.kafka.member import GroupMember, Host
from mhhs.streaming.topics import run_state

_STANDBY_S = 0.2
_STOP_S = 20.0
_log = logging.getLogger(__name__)


class Worker:
    def __init__(self, cluster: Cluster, roles: Collection[str], monitor: Monitor) -> None:
        self.stop = threading.Event()
        self._cluster = cluster
        self._roles = roles
        self._monitor = monitor
        self._members: list[GroupMember[Any]] = []
        self._failures: list[BaseException] = []

    def run(self) -> None:
        """Work until `stop` is set, or raise what made that impossible."""
        ledger_partitions(self._cluster)
        with ExitStack() as resources:
            threads = [
                threading.Thread(target=self._guarded, args=(loop,), daemon=True) for loop in [*self._loops(resources)]
            ]
            for thread in threads:
                thread.start()
            self._watch()
            deadline = time.monotonic() + _STOP_S
            for thread in threads:
                thread.join(max(0, deadline - time.monotonic()))
        if self._failures:
            raise self._failures[0]

    def _loops(self, resources: ExitStack) -> Iterator[Callable[[], None]]:
        folder = Path(self._cluster.settings.state_dir)
        try:
            identity = resources.enter_context(claimed_identity(folder / "workers" / "-".join(sorted(self._roles))))
        except OSError as error:
            raise StoredDataError(f"{folder} cannot be used: {error}. Check the disk.") from error

        def member_of(group: Group, begin: Callable[[Assignment], Host]) -> GroupMember[Host]:
            self._members.append(member := GroupMember(self._cluster, group, identity, begin, self._monitor))
            return member

        if "intake" in self._roles:
            for group in (CHANGES, READINGS):
                yield partial(self._step_until_stopped, member_of(group, IntakeHost), IntakeHost.step)
        if "ledger" in self._roles:
            stores = folder / self._cluster.identity("ledger")
            member = member_of(LEDGER, partial(LedgerHost, folder=stores))
            yield partial(self._step_until_stopped, member, LedgerHost.step)
            yield partial(self._remove_moved_stores, member, stores)
        if "runs" in self._roles:
            client = resources.enter_context(run_state.connect(self._cluster.settings))
            with run_state.redis_errors():
                client.ping()
            yield partial(self._host_agents, member_of(RUNS, partial(RunsHost, client=client)), folder)

    def _remove_moved_stores(self, member: GroupMember[LedgerHost], stores: Path) -> None:
        session_s = self._cluster.settings.session_seconds
        moved = MovedStores(stores, 2 * session_s)
        while not self.stop.wait(session_s / 4):
            places = member.places if member.ready else None
            for store in moved.remove(None if places is None else [partition for _, partition in places]):
                _log.info("%s has moved to another worker, so its store was removed", store.parent.name)

    def _step_until_stopped(self, member: GroupMember[Host], step: Callable[[Host], None]) -> None:
        try:
            while not self.stop.is_set():
                member.turn(step, _STANDBY_S)
        finally:
            member.leave()

    def _host_agents(self, member: GroupMember[RunsHost], folder: Path) -> None:
        from mhhs.streaming.hosts import agents  # Faust is slow to import, and the other roles need not wait for it

        def turn(work: agents.Work) -> None:
            if not self.stop.is_set():
                self._guarded(partial(member.turn, work))

        with ThreadPoolExecutor(1, "runs") as thread:

            async def dispatch(work: agents.Work) -> None:
                await asyncio.get_running_loop().run_in_executor(thread, turn, work)

            try:
                agents.run_until(self.stop, partial(agents.application, self._cluster, dispatch, folder))
            finally:
                thread.submit(member.leave).result()

    def _guarded(self, work: Callable[[], None]) -> None:
        try:
            work()
        except BaseException as failure:
            self._failures.append(failure)
            self.stop.set()

    def _watch(self) -> None:
        """The worker is ready while every member is, and alive while every member keeps turning."""
        beaten_at_s = 0.0
        while not self.stop.wait(0.1):
            ready = all(member.ready for member in self._members)
            if ready and not self._monitor.ready:
                _log.info("ready")
            self._monitor.ready = ready
            if all(member.turned_at_s > beaten_at_s for member in self._members):
                beaten_at_s = time.monotonic()
                self._monitor.beat()
        self._monitor.ready = False
