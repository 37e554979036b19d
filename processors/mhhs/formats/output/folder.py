"""The output folder, written from the batches that the processors give."""

from collections import defaultdict
from functools import partial
from pathlib import Path
from typing import Any, Self

import polars as pl

from mhhs.errors import StoredDataError
from mhhs.formats.catalogue import frame_schema
from mhhs.formats.output.run_files import IF_ANY, TOP_LEVEL, Destination, Spools, folder_of, write_run, write_spooled
from mhhs.formats.output.staging import Options, Staging
from mhhs.formats.run_id import RunId, by_run
from mhhs.processes import Helpers
from mhhs.threads import Behind

MEMORY_BYTES = 64 * 2**20
"""How much of the batches is kept in memory before the rest goes to disk."""

_RUNS_WAITING, _FLUSHES_WAITING = 2, 1_000
_MEND = "Check the retention of that topic, and make the run again."


class OutputFolder:
    """Takes output batches in any order, and on leaving its `with` block puts the whole folder in place.

    A run is written as soon as it is whole, on another thread or by so many `helpers`. After an error, `out` is as it
    was. Files written under `path` meanwhile become part of the folder. With `parquet`, each CSV file has a Parquet
    file beside it. The `options` are recorded, for an audit.
    """

    def __init__(self, out: Path, *, parquet: bool = False, options: Options | None = None, helpers: int = 0) -> None:
        self._out, self._options, self._helpers = Path(out), options, helpers
        self._suffixes = (".csv", ".parquet") if parquet else (".csv",)
        self._spools = defaultdict[RunId | None, Spools](dict)
        self._bytes_held = 0
        self._manifests: dict[RunId, dict[str, Any]] = {}
        """Of the runs that are not yet written."""
        self._written: set[RunId] = set()
        self._writes_runs = True
        self._assessments = frame_schema("dce_assessments").to_frame()

    def __enter__(self) -> Self:
        self._staging = Staging(self._out)
        self._destination = Destination(self.path, self._staging.scratch, self._suffixes)
        self._writer = Helpers(write_run, self._helpers) if self._helpers else Behind(_RUNS_WAITING)
        self._flusher = Behind(_FLUSHES_WAITING)
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        try:
            if error_type is None:
                self._write_the_rest()
                self._staging.publish(self._options)
        finally:
            self._writer.close()
            self._flusher.close()
            self._staging.close()

    @property
    def path(self) -> Path:
        return self._staging.path

    def leave_runs_to_another(self) -> Destination:
        """Each run must then be written to the destination before its manifest is added. It is only flushed here."""
        self._writes_runs = False
        return self._destination

    def add(self, name: str, frame: pl.DataFrame) -> None:
        if frame.is_empty():
            return
        if not self._writes_runs and name not in TOP_LEVEL:
            for run in by_run(frame) if name == "manifests" else ():
                self._flusher.do(partial(self._staging.flush_folder, folder_of(run)))
        elif name == "manifests":
            for row in frame.to_dicts():
                if (run := RunId.of_message(row)) not in self._written:
                    self._manifests[run] = row
                    self._write_if_whole(run)
        elif name == "dce_assessments":
            self._assessments = pl.concat([self._assessments, frame]).unique("event_id", keep="last")
        elif name in TOP_LEVEL:
            self._spool(None, name, frame)
        else:
            for run, messages in by_run(frame, include_key=False).items():
                self._spool(run, name, messages)
                self._write_if_whole(run)

    def _spool(self, run: RunId | None, name: str, frame: pl.DataFrame) -> None:
        if run and run in self._written and name not in IF_ANY:
            raise StoredDataError(f"more messages of {name} were read than run {folder_of(run)} published. {_MEND}")
        spool = self._spools[run].setdefault(name, self._destination.spool(name))
        self._bytes_held -= spool.bytes_held
        spool.add(frame)
        self._bytes_held += spool.bytes_held
        while self._bytes_held > MEMORY_BYTES:
            largest = max((it for own in self._spools.values() for it in own.values()), key=lambda it: it.bytes_held)
            self._bytes_held -= largest.bytes_held
            largest.spill()

    def _write_if_whole(self, run: RunId) -> None:
        manifest = self._manifests.get(run)
        if manifest and manifest["status"] == "completed" and manifest["reports"] and not self._lack(run):
            self._hand_over(run)

    def _lack(self, run: RunId) -> str | None:
        """How a completed run's messages differ in number from its manifest."""
        for report in self._manifests[run]["reports"]:
            spool = self._spools[run].get(report["name"])
            if (received := spool.messages if spool else 0) != report["messages"]:
                return f"published {report['messages']} messages of {report['name']}, and {received} were read."
        return None

    def _hand_over(self, run: RunId) -> None:
        spools = self._spools.pop(run, {})
        if later := {name: spools.pop(name) for name in IF_ANY if name in spools}:
            self._spools[run] = later
        self._bytes_held -= sum(spool.bytes_held for spool in spools.values())
        self._written.add(run)
        files = self._destination.files(self._manifests.pop(run), spools)
        self._staging.need_not_flush(files.tables)
        if isinstance(self._writer, Helpers):
            self._writer.do(files)
        else:
            self._writer.do(partial(write_run, files))

    def _write_the_rest(self) -> None:
        for run, manifest in list(self._manifests.items()):
            if manifest["status"] == "completed" and (lack := self._lack(run)):
                raise StoredDataError(f"run {folder_of(run)} {lack} {_MEND}")
            self._hand_over(run)
        self._spool(None, "dce_assessments", self._assessments)
        for name in ("rejections", "dce_assessments"):
            write_spooled(name, {self.path: self._spools[None]}, self._suffixes)
        for owner, spools in self._spools.items():
            for name in spools:
                if name in IF_ANY:
                    (folder := self.path / folder_of(owner) if owner else self.path).mkdir(parents=True, exist_ok=True)
                    write_spooled(name, {folder: spools}, self._suffixes)
                elif owner:
                    raise StoredDataError(f"run {folder_of(owner)} has {name} but no manifest, so it is not whole.")
        self._writer.wait()
        self._flusher.wait()
