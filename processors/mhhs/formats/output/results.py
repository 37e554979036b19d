"""An output folder that was written earlier: its runs and options, and how it differs from one made again."""

import filecmp
import re
from collections.abc import Iterator
from datetime import date
from itertools import zip_longest
from pathlib import Path
from typing import Any

import msgspec
import polars as pl

from mhhs.errors import InputError
from mhhs.files import digest_of
from mhhs.formats.output.staging import MANIFEST, REPORT, Options, contents_of
from mhhs.formats.read_options import ReadOptions

DIP_FOLDER = "dip"

_RUN_FILE = re.compile(rf"(?:{DIP_FOLDER}/)?(\d{{4}}-\d\d-\d\d/[A-Z0-9]+-\d+)/.+")
_POSITIONS = {"trigger_id", "inputs", "cut", "standing_version"}
"""Where a run stood in its host's log. They move with input that has no bearing on the run."""
_STAMPS = {"senderUniqueReference", "senderTimestamp"}
"""The items of a DIP message that are new each time that it is written."""
_RUN_STAMP = "settlementRunExecutionDate"
"""One more, if its run had no time."""


class Results:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._contents = contents_of(folder) if folder.is_dir() else None
        found = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
        visible = {path.as_posix() for path in found if not path.name.startswith((".", "~$"))}
        self._files: dict[str | None, set[str]] = {}
        for name in visible.union(self._contents.files if self._contents else ()):
            self._files.setdefault(match[1] if (match := _RUN_FILE.fullmatch(name)) else None, set()).add(name)

    @property
    def runs(self) -> list[str]:
        """Each one that has a file, or had one when the folder was written."""
        return sorted(filter(None, self._files))

    def manifest(self, run: str) -> dict[str, Any]:
        """Empty if it is missing or unreadable."""
        try:
            return msgspec.json.decode((self.folder / run / MANIFEST).read_bytes(), type=dict[str, Any])
        except (FileNotFoundError, msgspec.DecodeError):
            return {}

    def options(self) -> Options:
        """As recorded. Where they were not, as far as the files show them."""
        if self._contents and self._contents.options:
            return self._contents.options
        manifests = {run: self.manifest(run) for run in self.runs}
        untimed = [run for run, each in manifests.items() if each.get("run") == "SF" and not each.get("run_at")]
        return Options(
            ReadOptions(tuple(dict.fromkeys(date.fromisoformat(run[:10]) for run in untimed))),
            derive_load_shapes=any(each.get("derived_load_shapes") for each in manifests.values()),
            parquet=(self.folder / "rejections.parquet").exists(),
            dip=(self.folder / DIP_FOLDER).is_dir(),
        )

    def require_a_settlement(self) -> None:
        if not self.runs and not self._contents:
            raise InputError(f"{self.folder} is not the output of mhhs settle. Give the folder that --out named.")

    def differences(self, run: str | None, again: "Results") -> Iterator[str]:
        """How a run's files, or those that belong to no run, differ from the ones that were made again."""
        theirs = again._files.get(run, set())
        for name in sorted(self._files.get(run, set()) | theirs):
            if run is None and name not in theirs and name not in (self._contents.files if self._contents else ()):
                continue  # the user's own
            if not (self.folder / name).is_file():
                yield f"{name} is missing"
            elif name == REPORT:
                yield from [f"{name} has changed since it was written"] * (self._is_as_written(name) is False)
            elif name not in theirs:
                yield f"{name} was not reproduced"
            elif how := self._difference(run, name, again.folder / name):
                yield f"{name} {how}"

    def _is_as_written(self, name: str) -> bool | None:
        recorded = self._contents.checksums.get(name) if self._contents else None
        return recorded == digest_of(self.folder / name) if recorded else None

    def _difference(self, run: str | None, name: str, again: Path) -> str | None:
        path = self.folder / name
        if filecmp.cmp(path, again, shallow=False):
            return None
        try:
            if path.name == MANIFEST:
                return self._manifest_difference(name, again)
            if path.suffix == ".parquet":
                ours, theirs = (pl.read_parquet(each, glob=False) for each in (path, again))
                return None if ours.schema == theirs.schema and ours.equals(theirs) else "has other rows"
            if path.suffix == ".json":
                stamps = _STAMPS | ({_RUN_STAMP} if run and not self.manifest(run).get("run_at") else set())
                ours, theirs = (_without(msgspec.json.decode(each.read_bytes()), stamps) for each in (path, again))
                return None if ours == theirs else "has other messages"
        except (msgspec.DecodeError, pl.exceptions.PolarsError):
            return "cannot be read"
        with path.open("rb") as published, again.open("rb") as reproduced:
            lines = enumerate(zip_longest(published, reproduced), 1)
            return f"differs from line {next(number for number, (a, b) in lines if a != b):,}"

    def _manifest_difference(self, name: str, again: Path) -> str | None:
        ours, theirs = (msgspec.json.decode(p.read_bytes(), type=dict[str, Any]) for p in (self.folder / name, again))
        fields = {field for field in ours | theirs if ours.get(field, ...) != theirs.get(field, ...)}
        as_written = self._is_as_written(name)
        if as_written or (as_written is None and _is_of_a_stack(ours)):
            fields -= _POSITIONS
        if _is_of_a_stack(ours) and not ours.get("run_at"):  # a stack fires an entry of the future with no time
            fields -= {"run_at"}
        if "status" in fields:
            return f"says {ours.get('status')}, and the run now has the status {theirs['status']}"
        if fields:
            return f"differs in {', '.join(sorted(fields))}"
        return "has changed since it was written" if as_written is False else None


def _is_of_a_stack(manifest: dict[str, Any]) -> bool:
    return re.fullmatch("[0-9a-f]{32}", str(manifest.get("trigger_id"))) is not None


def _without(value: Any, keys: set[str]) -> Any:
    if isinstance(value, dict):
        return {key: _without(inner, keys) for key, inner in value.items() if key not in keys}
    return [_without(inner, keys) for inner in value] if isinstance(value, list) else value
