"""Our workers, as a user runs them, with all validation and exactly-once on."""

import shutil
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import polars as pl

from bench.harness import Bench, BenchError, Cost, MemoryWatch, Stopwatch, check, folder_bytes, wait_until
from bench.topics import Records, Topics, avro, readings
from mhhs.formats.messages import decode
from mhhs.generator.portfolio import Portfolio
from mhhs.rules.days import SettlementDay
from mhhs.stack import Child
from mhhs.streaming.kafka.cluster import Cluster
from mhhs.streaming.kafka.groups import CHANGES, GROUPS, LEDGER, READINGS, RUNS, Group
from mhhs.streaming.kafka.layout import create_topics
from mhhs.streaming.kafka.reader import Reader
from mhhs.streaming.settings import Settings
from mhhs.streaming.topics.completed import MANIFESTS, PublishedRun, published_run
from mhhs.streaming.topics.questions import Asker
from tests.generator import steps
from tests.generator.totals import ExpectedTotals, expected_totals

Manifest = dict[str, Any]

START_SECONDS = 120


@contextmanager
def service(bench: Bench, workers: int | None = None, *, started: bool = True, **variables: str) -> Iterator["Service"]:
    with bench.scratch() as folder:
        running = Service(bench, folder, workers or bench.workers, variables)
        try:
            if started:
                running.start()
                wait_until_ready(running)
            yield running
        finally:
            for worker in running.workers:
                worker.kill()
        running.topics.delete()


class Service:
    def __init__(self, bench: Bench, folder: Path, workers: int, variables: dict[str, str]) -> None:
        self.settings = Settings(kafka=bench.kafka, redis=bench.redis, prefix=folder.name)
        self.topics = Topics(bench.kafka, folder.name)
        self.cluster = Cluster(self.settings)
        create_topics(self.cluster)
        self.topics.wait_for_leaders()
        self._state = folder / "state"
        environment = {
            "MHHS_KAFKA": bench.kafka,
            "MHHS_REDIS": bench.redis,
            "MHHS_PREFIX": folder.name,
            "MHHS_STATE_DIR": str(self._state),
            "MHHS_HTTP_PORT": "0",
            "MHHS_SNAPSHOT_HOURS": "0",
            "MHHS_SESSION_SECONDS": "10",
            **variables,
        }
        command = [sys.executable, "-m", "mhhs", "worker"]
        self.workers = [Child("a worker", command, folder / f"worker-{n}.log", environment) for n in range(workers)]
        self._runs_made = 0
        self._ended: dict[str, PublishedRun] = {}

    def start(self) -> None:
        for worker in self.workers:
            worker.start()

    def stop(self) -> None:
        for worker in self.workers:
            worker.stop(START_SECONDS)

    def state_bytes(self) -> int:
        """Only once stopped is everything on disk."""
        self.stop()
        return folder_bytes(self._state)

    def lose_disk(self) -> None:
        self.stop()
        shutil.rmtree(self._state)
        wait_until(lambda: not any(map(self.cluster.members, GROUPS)))

    def memory(self) -> MemoryWatch:
        return MemoryWatch(*self.workers)

    def take(self, records: Iterable[Records]) -> Cost:
        self.topics.stage(records)
        return self.take_staged()

    def take_staged(self) -> Cost:
        """From when a backlog can first be read until all of it is committed in the aggregates."""
        watch = Stopwatch(*self.workers)
        self.topics.release()
        self.catch_up(CHANGES, RUNS, READINGS, LEDGER)
        return watch.read()

    def catch_up(self, *groups: Group) -> None:
        """Wait for each group in turn to commit all that there is for it."""
        for group in groups:
            ends = self.cluster.ends(self.cluster.places(*group.reads))
            wait_until(partial(self.cluster.has_reached, group, ends), *self.workers)

    def register(self, portfolio: Portfolio) -> None:
        self.take(avro(steps.standing_data(portfolio)))
        self.take(avro(steps.registrations(portfolio)))

    def costs(self, portfolio: Portfolio) -> Iterator[Cost]:
        """Take in each day's readings in turn, and yield the cost of a message."""
        for day in portfolio.metered_days:
            yield self.take(avro(readings(portfolio, day))).each(expected_totals(portfolio, day).messages)

    def trigger(self, day: SettlementDay, run: str) -> Callable[[], PublishedRun | None]:
        """Returns a look for the run's manifest, as a `read_committed` consumer sees it."""
        self._runs_made += 1
        entry = {"settlement_day": day.date, "run": run, "id": f"bench-{self._runs_made}"}
        self.topics.stage(avro([steps.step("calendar", pl.DataFrame([entry]))]))

        def published() -> PublishedRun | None:
            for record in self._manifests.take(100, 0):
                ended = published_run(self.cluster, record)
                self._ended[ended.manifest["trigger_id"]] = ended
            return self._ended.get(entry["id"])

        return published

    @cached_property
    def asker(self) -> Asker:
        return Asker(self.cluster)

    @cached_property
    def _manifests(self) -> Reader:
        return Reader(self.cluster, {MANIFESTS: 0})

    def run(self, day: SettlementDay, run: str = "SF") -> tuple[Cost, Manifest]:
        """From the trigger until a `read_committed` consumer has the manifest."""
        published, watch = self.trigger(day, run), Stopwatch(*self.workers)
        self.topics.release()
        wait_until(published, *self.workers)
        cost, manifest = watch.read(), published().manifest
        if manifest["status"] != "completed":
            raise BenchError(f"the run failed: {self.report('findings', manifest)['message'].head(3).to_list()}")
        return cost, manifest

    def checked_run(self, day: SettlementDay, expected: ExpectedTotals) -> Cost:
        cost, manifest = self.run(day)
        periods = pl.DataFrame(manifest["control_totals"])
        found = periods.select("settled_from_data", "defaulted", "defaulted_wh").sum().row(0)
        check("the control totals", found, (expected.settled_values, expected.defaulted_values, expected.defaulted_wh))
        check("each supplier's Wh", self._supplier_wh("bm_unit_volumes", manifest), expected.supplier_wh)
        check("the disconnection Wh", self._supplier_wh("dde_volumes", manifest).total(), expected.disconnection_wh)
        return cost

    def check_days(self, portfolio: Portfolio) -> None:
        """Finish the portfolio's history, and settle each of its days."""
        self.take(avro(steps.supplier_changes(portfolio)))
        days = [expected_totals(portfolio, day) for day in portfolio.settled_days]
        for day, expected in zip(portfolio.settled_days, days, strict=True):
            self.checked_run(day, expected)
        self.check_rejections(sum(day.rejected_values for day in days))

    def check_rejections(self, expected: int) -> None:
        found = sum(batch["periods"].list.len().sum() for batch in self._batches("rejections"))
        check("the rejected values", found, expected)

    def report(self, name: str, manifest: Manifest) -> pl.DataFrame:
        return self._ended[manifest["trigger_id"]].report(name)

    def _supplier_wh(self, name: str, manifest: Manifest) -> Counter[str]:
        energy = self.report(name, manifest).filter(component="C")
        wh = pl.col("periods").list.eval(pl.element().struct["wh"]).list.sum()
        return +Counter(dict(energy.group_by("supplier").agg(wh.sum()).rows()))

    def _batches(self, name: str) -> Iterator[pl.DataFrame]:
        for records in self.topics.read_all(self.topics.name(name)):
            yield decode(name, [record.value() for record in records]).frame


def wait_until_ready(ours: Service) -> None:
    """Until Kafka has shared out the partitions of every role among all the workers."""
    wait_until(lambda: all(ours.cluster.members(it, settled=True) == len(ours.workers) for it in GROUPS), *ours.workers)
