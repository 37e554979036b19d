"""The results in an output folder, of this release or an earlier one."""

import re
from collections.abc import Iterator
from datetime import date, datetime
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import polars as pl
import pyarrow as pa

from mhhs.errors import DamagedDataError, InputError
from mhhs.formats.catalogue import OUTPUT_FILES, frame_schema
from mhhs.formats.folder.listing import STORE_DATABASE
from mhhs.formats.output.runs_table import run_rows, with_latest
from mhhs.formats.output.staging import MANIFEST, contents_of
from mhhs.formats.run_id import RunId
from mhhs.sql.files import rows_of
from mhhs.sql.tables import OF_RUN

Decoded = TypeVar("Decoded")

_RUN = re.compile(r"\d{4}-\d\d-\d\d/[A-Z0-9]+-\d+")
_REMEDY = "Settle again to write it."


class _Position(msgspec.Struct):
    offset: int


class _Report(msgspec.Struct):
    name: str
    messages: int


class _Outline(msgspec.Struct):
    """What a manifest says of its run's place among the others, and of its reports."""

    settlement_day: date
    run: str
    number: int
    status: str
    previous_run: str | None
    cut: list[_Position]
    reports: list[_Report]


class InFolder:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        if (folder / STORE_DATABASE).is_file():
            raise InputError(f"{folder} is a store. Give it as --store.")
        keys = [f"{path.parts[-3]}/{path.parts[-2]}" for path in folder.glob(f"????-??-??/*/{MANIFEST}")]
        if not folder.is_dir() or not (contents_of(folder) or keys):
            raise InputError(f"{folder} is not the output of mhhs settle. Give the folder that --out named.")
        self._outlines: dict[RunId, _Outline] = {}
        for key in filter(_RUN.fullmatch, keys):
            outline = self._manifest(key, _Outline)
            if (run := RunId(outline.settlement_day, outline.run, outline.number)).key != key:
                raise InputError(f"{folder / key} holds run {run.key}. Give it that name again, or move it elsewhere.")
            self._outlines[run] = outline

    def runs(self) -> pl.DataFrame:
        """A run came before the one that names it as previous. Otherwise their cuts give the order."""
        followed = {f"{run.settlement_day}/{each.previous_run}" for run, each in self._outlines.items()}

        def order(run: RunId) -> tuple[bool, int, int]:
            return run.key not in followed, sum(at.offset for at in self._outlines[run].cut), run.number

        rows = [vars(run) | {"status": self._outlines[run].status} for run in sorted(self._outlines, key=order)]
        return with_latest(pl.DataFrame(rows, {**OF_RUN, "status": pl.String()}))

    def run_rows(self, runs: list[RunId]) -> pl.DataFrame:
        def message(run: RunId) -> dict[str, Any]:
            manifest = self._manifest(run.key, dict[str, Any])
            return manifest | vars(run) | {"run_at": msgspec.convert(manifest.get("run_at"), datetime | None)}

        return run_rows(pl.DataFrame(list(map(message, runs)), frame_schema("manifests")))

    def of_runs(self, name: str, runs: list[RunId], columns: list[str]) -> Iterator[tuple[RunId, pa.Table]]:
        for run in runs:
            if any(each.name == OUTPUT_FILES[name].topic and each.messages for each in self._outlines[run].reports):
                path = self._folder / run.key / f"{name}.parquet"
                path = path if path.exists() else path.with_suffix(".csv")
                yield from ((run, rows) for rows in rows_of(path, name, columns, _REMEDY))

    def of_no_run(self, name: str, columns: list[str]) -> Iterator[pa.Table]:
        """CSV comes first, because a store's deliveries may add to that alone."""
        paths = [self._folder / f"{name}{suffix}" for suffix in (".csv", ".parquet")]
        contents = contents_of(self._folder)
        expected = paths[:1] if contents and paths[0].name in contents.files else []
        for path in [*filter(Path.exists, paths), *expected][:1]:
            yield from rows_of(path, name, columns, _REMEDY)

    def _manifest(self, key: str, kind: type[Decoded]) -> Decoded:
        path = self._folder / key / MANIFEST
        try:
            return msgspec.json.decode(path.read_bytes(), type=kind)
        except msgspec.DecodeError as error:
            raise DamagedDataError(f"{path} cannot be read ({error}). {_REMEDY}") from None
