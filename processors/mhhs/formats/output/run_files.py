"""The files of one run."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import msgspec

from mhhs.files import flush
from mhhs.formats.catalogue import ALLOCATION_REPORTS, OUTPUT_FILES, has_allocation
from mhhs.formats.output.spool import SortingSpool
from mhhs.formats.output.staging import FORMAT_VERSION, MANIFEST
from mhhs.formats.output.tables import flat_table, no_rows
from mhhs.formats.output.writing import write_table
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


def write_run(files: RunFiles) -> None:
    """Returns when the tables are on the disk."""
    for name in files.names:
        write_spooled(files.folder, name, files.spools, files.suffixes)
    manifest = {"format_version": FORMAT_VERSION} | files.manifest
    if not has_allocation(files.manifest):
        manifest.pop("allocation_digest", None)
    (files.folder / MANIFEST).write_bytes(msgspec.json.format(msgspec.json.encode(manifest)) + b"\n")
    for path in files.tables:
        flush(path)


def write_spooled(folder: Path, name: str, spools: Spools, suffixes: tuple[str, ...]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    spool = spools.get(OUTPUT_FILES[name].topic)
    pieces = map(partial(flat_table, name), spool.pieces()) if spool else [no_rows(name)]
    write_table(pieces, *(folder / f"{name}{suffix}" for suffix in suffixes))
