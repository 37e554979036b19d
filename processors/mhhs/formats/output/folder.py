"""The output folder, written from the batches that the processors give."""

import re
from functools import partial
from pathlib import Path
from typing import Any, Self

import msgspec
import polars as pl

from mhhs.errors import StoredDataError
from mhhs.formats.catalogue import ALLOCATION_REPORTS, OUTPUT_FILES, frame_schema, has_allocation
from mhhs.formats.output.spool import SortingSpool
from mhhs.formats.output.staging import FORMAT_VERSION, MANIFEST, Options, Staging
from mhhs.formats.output.tables import flat_table, no_rows
from mhhs.formats.output.writing import write_table
from mhhs.formats.run_id import RunId, by_run
from mhhs.rules.codes import ANNUAL_CONSUMPTION

MEMORY_BYTES = 64 * 2**20
"""How much of the batches is kept in memory before the rest goes to disk."""

_TOP_LEVEL = ("rejections", "dce_assessments", "dead_letters")
_IF_ANY = ("dead_letters", "mpan_consumption")
_OF_FAILED_RUN = ("findings",)
_OF_ANNUAL_RUN = ("annual_consumption", "findings")
_OF_COMPLETED_RUN = tuple(name for name in OUTPUT_FILES if name not in (*_TOP_LEVEL, *_IF_ANY, "annual_consumption"))


class OutputFolder:
    """Takes output batches in any order, and on leaving its `with` block puts the whole folder in place.

    After an error, `out` is as it was. Files written under `path` meanwhile become part of the folder. With `parquet`,
    each CSV file has a Parquet file beside it. The `options` are recorded, for an audit.
    """

    def __init__(self, out: Path, *, parquet: bool = False, options: Options | None = None) -> None:
        self._out, self._options = Path(out), options
        self._suffixes = (".csv", ".parquet") if parquet else (".csv",)
        self._spools: dict[tuple[RunId | None, str], SortingSpool] = {}
        self._bytes_held = 0
        self._manifests: dict[RunId, dict[str, Any]] = {}
        self._assessments = frame_schema("dce_assessments").to_frame()

    def __enter__(self) -> Self:
        self._staging = Staging(self._out)
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        try:
            if error_type is None:
                self._write_all()
                self._staging.publish(self._options)
        finally:
            self._staging.close()

    @property
    def path(self) -> Path:
        return self._staging.path

    def add(self, name: str, frame: pl.DataFrame) -> None:
        if frame.is_empty():
            return
        if name == "manifests":
            self._manifests |= {RunId.of_message(row): row for row in frame.to_dicts()}
        elif name == "dce_assessments":
            self._assessments = pl.concat([self._assessments, frame]).unique("event_id", keep="last")
        elif name in _TOP_LEVEL:
            self._spool(None, name, frame)
        else:
            for run, messages in by_run(frame, include_key=False).items():
                self._spool(run, name, messages)

    def _spool(self, run: RunId | None, name: str, frame: pl.DataFrame) -> None:
        spool = self._spools.setdefault((run, name), SortingSpool(OUTPUT_FILES[name].columns[0], self._staging.scratch))
        self._bytes_held -= spool.bytes_held
        spool.add(frame)
        self._bytes_held += spool.bytes_held
        while self._bytes_held > MEMORY_BYTES:
            largest = max(self._spools.values(), key=lambda spool: spool.bytes_held)
            self._bytes_held -= largest.bytes_held
            largest.spill()

    def _write_all(self) -> None:
        self._spool(None, "dce_assessments", self._assessments)
        self._write(None, "rejections")
        self._write(None, "dce_assessments")
        for run, name in self._spools:
            if name in _IF_ANY:
                self._write(run, name)
            elif run and run not in self._manifests:
                raise StoredDataError(f"run {_folder(run)} has {name} but no manifest, so it is not whole.")
        for run, manifest in self._manifests.items():
            self._write_run(run, manifest)

    def _write_run(self, run: RunId, manifest: dict[str, Any]) -> None:
        if manifest["status"] == "completed":
            self._check_whole(run, manifest)
            names: tuple[str, ...] = _OF_ANNUAL_RUN if run.run == ANNUAL_CONSUMPTION else _OF_COMPLETED_RUN
        else:
            names = _OF_FAILED_RUN
        if not has_allocation(manifest):
            names = tuple(name for name in names if name not in ALLOCATION_REPORTS)
            manifest = {field: value for field, value in manifest.items() if field != "allocation_digest"}
        for name in names:
            self._write(run, name)
        text = msgspec.json.encode({"format_version": FORMAT_VERSION} | manifest)
        (self.path / _folder(run) / MANIFEST).write_bytes(msgspec.json.format(text) + b"\n")

    def _check_whole(self, run: RunId, manifest: dict[str, Any]) -> None:
        for report in manifest["reports"]:
            spool = self._spools.get((run, report["name"]))
            if (received := spool.messages if spool else 0) != report["messages"]:
                raise StoredDataError(
                    f"run {_folder(run)} published {report['messages']} messages of {report['name']}, and {received} "
                    "were read. Check the retention of that topic, and make the run again."
                )

    def _write(self, run: RunId | None, name: str) -> None:
        table = OUTPUT_FILES[name]
        folder = self.path / _folder(run) if run else self.path
        folder.mkdir(parents=True, exist_ok=True)
        spool = self._spools.get((run, table.topic))
        pieces = map(partial(flat_table, name), spool.pieces()) if spool else [no_rows(name)]
        write_table(pieces, *(folder / f"{name}{suffix}" for suffix in self._suffixes))


def _folder(run: RunId) -> Path:
    if not re.fullmatch("[A-Z0-9]{1,8}", run.run):
        raise StoredDataError(f"an output message names the run {run.run!r}, which is no run type.")
    return Path(run.key)
