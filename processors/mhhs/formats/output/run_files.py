"""The files of one run."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import msgspec
import polars as pl

from mhhs.blocks import Output
from mhhs.errors import StoredDataError
from mhhs.files import flush, start_flush
from mhhs.formats.catalogue import ALLOCATION_REPORTS, OUTPUT_FILES, has_allocation
from mhhs.formats.output.spool import SortingSpool
from mhhs.formats.output.staging import FORMAT_VERSION, MANIFEST
from mhhs.formats.output.tables import csv_table, flat_table, no_rows
from mhhs.formats.output.writing import write_csv, write_in_parts, write_table
from mhhs.formats.run_id import RunId
from mhhs.rules.codes import ANNUAL_CONSUMPTION

TOP_LEVEL = ("rejections", "dce_assessments", "dead_letters")
IF_ANY = ("dead_letters", "mpan_consumption")

_OF_FAILED_RUN = ("findings",)
_OF_ANNUAL_RUN = ("annual_consumption", "findings")
_OF_COMPLETED_RUN = tuple(name for name in OUTPUT_FILES if name not in (*TOP_LEVEL, *IF_ANY, "annual_consumption"))

Spools = dict[str, SortingSpool]
"""By topic."""


@dataclass(frozen=True)
class RunFiles:
    """It holds all that it needs, so another thread or process can write it."""

    folder: Path
    suffixes: tuple[str, ...]
    manifest: dict[str, Any]
    spools: Spools

    @property
    def tables(self) -> list[Path]:
        return [self.folder / f"{name}{suffix}" for name in self.names for suffix in self.suffixes]

    @property
    def names(self) -> list[str]:
        if self.manifest["status"] != "completed":
            return [*_OF_FAILED_RUN]
        names = _OF_ANNUAL_RUN if self.manifest["run"] == ANNUAL_CONSUMPTION else _OF_COMPLETED_RUN
        return [name for name in names if name not in ALLOCATION_REPORTS or has_allocation(self.manifest)]


@dataclass(frozen=True)
class Destination:
    """Where an output folder's runs go."""

    path: Path
    scratch: Path
    suffixes: tuple[str, ...]

    def spool(self, name: str) -> SortingSpool:
        return SortingSpool(OUTPUT_FILES[name].columns[0], self.scratch)

    def files(self, manifest: dict[str, Any], spools: Spools) -> RunFiles:
        return RunFiles(self.path / folder_of(RunId.of_message(manifest)), self.suffixes, manifest, spools)

    def write(self, *runs: Sequence[Output]) -> None:
        """All the outputs of each run, with its manifest last. It does not wait for the disk."""
        written = []
        for *reports, (_, manifests) in runs:
            spools = Spools()
            for name, messages in reports:
                spools.setdefault(name, self.spool(name)).add(messages)
            written.append(self.files(manifests.row(0, named=True), spools))
        _write(*written)


def folder_of(run: RunId) -> Path:
    if not re.fullmatch("[A-Z0-9]{1,8}", run.run):
        raise StoredDataError(f"an output message names the run {run.run!r}, which is no run type.")
    return Path(run.key)


def write_run(files: RunFiles) -> None:
    """Returns when the tables are on the disk."""
    _write(files)
    for path in files.tables:
        flush(path)


def _write(*runs: RunFiles) -> None:
    by_name = defaultdict[str, dict[Path, Spools]](dict)
    for files in runs:
        files.folder.mkdir(parents=True, exist_ok=True)
        for name in files.names:
            by_name[name][files.folder] = files.spools
    for name, folders in by_name.items():
        write_spooled(name, folders, runs[0].suffixes)
        for folder, suffix in product(folders, runs[0].suffixes):
            start_flush(folder / f"{name}{suffix}")
    for files in runs:
        manifest = {"format_version": FORMAT_VERSION} | files.manifest
        if not has_allocation(files.manifest):
            manifest.pop("allocation_digest", None)
        (files.folder / MANIFEST).write_bytes(msgspec.json.format(msgspec.json.encode(manifest)) + b"\n")


def write_spooled(name: str, folders: dict[Path, Spools], suffixes: tuple[str, ...]) -> None:
    """The table of this name in each folder."""
    small: dict[Path, pl.DataFrame] = {}
    for folder, spools in folders.items():
        spool, paths = spools.get(OUTPUT_FILES[name].topic), [folder / f"{name}{suffix}" for suffix in suffixes]
        if not spool or suffixes != (".csv",):
            write_table(map(partial(flat_table, name), spool.pieces()) if spool else [no_rows(name)], *paths)
        elif spool.is_small:
            [small[paths[0]]] = spool.pieces()
        else:
            write_csv((csv_table(name, [piece])[0] for piece in spool.pieces()), *paths)
    if small:
        table, lengths = csv_table(name, [*small.values()])
        write_in_parts(table, dict(zip(small, lengths, strict=True)))
