"""Looking after a stack."""

from collections.abc import Callable
from pathlib import Path

import polars as pl

from mhhs.analysis.shapes import derived_shapes
from mhhs.backups.index import StorePart
from mhhs.backups.writing import BackupMade
from mhhs.installations.interface import MadeRun
from mhhs.runs import Trigger
from mhhs.streaming.client.client import Client
from mhhs.streaming.client.publisher import Publisher
from mhhs.streaming.client.remote import Remote
from mhhs.streaming.kafka.cluster import Cluster
from mhhs.streaming.kafka.waiting import catch_up_all
from mhhs.streaming.operations.backup import back_up
from mhhs.streaming.operations.restore import restore
from mhhs.streaming.operations.status import Status, stack_status
from mhhs.streaming.settings import Settings


class StackInstallation:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    def status(self) -> Status:
        return stack_status(Cluster(self._settings))

    def publish(self, name: str, rows: pl.DataFrame) -> list[MadeRun]:
        Client(self._settings).publish(name, rows)
        return []

    def trigger(self, entry: Trigger, *, wait: bool, derive_load_shapes: bool) -> list[MadeRun]:
        client, day = Client(self._settings), entry.settlement_day
        if derive_load_shapes:
            remote = Remote(self._settings)
            catch_up_all(remote.cluster)
            Publisher(remote.cluster, paced=False).publish("load_shapes", derived_shapes(remote.source(), day))
        if not wait:
            client.trigger(day, entry.run, at=entry.run_at, entry_id=entry.id)
            return []
        made = client.run(day, entry.run, entry_id=entry.id)
        failures = [] if made.completed else made.report("findings").filter("fails_run")["message"].to_list()
        return [MadeRun(made.manifest, failures)]

    def back_up(self, folder: Path, *, verify: bool, on_cut: Callable[[], None]) -> BackupMade:
        return back_up(Cluster(self._settings), folder, verify=verify, on_cut=on_cut)

    def restore(self, folder: Path, partitions: int | None, replicas: int | None) -> list[str]:
        index, partitions = restore(Cluster(self._settings), folder, partitions, replicas)
        done = f"Restored under the prefix {self._settings.prefix}, with {partitions} ledger partitions."
        when = f"{index.taken_at:%Y-%m-%dT%H:%M:%SZ}"
        if not isinstance(index.host, StorePart):
            return [f"{done} Start the workers, and have senders repeat what they sent after {when}."]
        told = [f"{done} Start the workers, and publish whatever the store had not taken in by {when}."]
        if index.host.flags:
            told.append(f"The store remembered {' '.join(index.host.flags)}. A stack remembers no options.")
        return told
