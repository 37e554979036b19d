"""Looking after a store. Whatever changes it is one delivery."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import polars as pl

from mhhs.analysis.shapes import derived_shapes
from mhhs.backups.writing import BackupMade
from mhhs.errors import InputError
from mhhs.formats.avro.registry import SchemaRegistry
from mhhs.formats.catalogue import frame_schema
from mhhs.formats.history import Step
from mhhs.formats.run_id import RunId
from mhhs.installations.interface import MadeRun
from mhhs.runs import Trigger
from mhhs.settling import PlayOptions
from mhhs.store import Store
from mhhs.store.backup import back_up
from mhhs.store.delivery import deliver
from mhhs.store.status import StoreStatus, store_status
from mhhs.streaming.settings import Settings


class StoreInstallation:
    def __init__(self, path: Path, schema_registry: str | None = None) -> None:
        self._path, self._schema_registry = path, schema_registry

    def status(self) -> StoreStatus:
        with Store.reading(self._path) as store:
            return store_status(store)

    def publish(self, name: str, rows: pl.DataFrame) -> list[MadeRun]:
        with self._writing() as store:
            return _delivered(store, Step(name, rows))

    def trigger(self, entry: Trigger, *, wait: bool, derive_load_shapes: bool) -> list[MadeRun]:
        """An entry that is due runs at once, after any others that are due. A later one waits for a delivery."""
        with self._writing() as store:
            runs = store.engine.runs
            if runs.calendar.has_fired(entry):
                return _made(store, runs.manifests().filter(trigger_id=entry.id).tail(1).to_dicts())
            if derive_load_shapes and len(shapes := derived_shapes(store.source(), entry.settlement_day)):
                list(store.engine.play(Step("load_shapes", shapes)))
            runs.take("calendar", pl.DataFrame([vars(entry)], frame_schema("calendar")))
            return _delivered(store)

    def back_up(self, folder: Path, *, verify: bool, on_cut: Callable[[], None]) -> BackupMade:
        return back_up(self._path, folder, verify=verify, on_cut=on_cut)

    def restore(self, folder: Path, partitions: int | None, replicas: int | None) -> list[str]:
        from mhhs.store.from_stack import Decoding  # These import Kafka's client, which is slow.
        from mhhs.store.restore import restore

        if partitions is not None:
            raise InputError("--partitions is for a stack. A store takes a backup's partitions as they are.")
        registry = SchemaRegistry(self._schema_registry) if self._schema_registry else None
        index, notes = restore(self._path, folder, Decoding(registry, Settings.from_environment().require_reasons))
        return [f"Restored to {self._path}, as things stood at {index.taken_at:%Y-%m-%dT%H:%M:%SZ}.", *notes]

    @contextmanager
    def _writing(self) -> Iterator[Store]:
        """Unlike `settle`, a mistyped name makes no new store."""
        with Store.reading(self._path):
            pass
        with Store.writing(self._path) as store:
            yield store


def _delivered(store: Store, *steps: Step) -> list[MadeRun]:
    made = deliver(store, None, PlayOptions(), steps=steps).report.runs
    return _made(store, (run.manifest for run in made))


def _made(store: Store, manifests: Iterable[dict[str, Any]]) -> list[MadeRun]:
    def failures(run: RunId) -> list[str]:
        findings = (rows.filter("fails_run") for _, rows in store.results.batches(run, "findings"))
        return [message for rows in findings for message in rows["message"]]

    return [MadeRun(manifest, failures(RunId.of_message(manifest))) for manifest in manifests]
