"""A store's results: Parquet files in a folder for each report, which are added and never changed."""

import hashlib
import shutil
import sys
from collections import defaultdict
from collections.abc import Iterator
from io import BytesIO
from itertools import starmap
from pathlib import Path
from typing import NamedTuple

import polars as pl

from mhhs import files
from mhhs.blocks import Output
from mhhs.errors import DamagedDataError
from mhhs.formats.catalogue import OUTPUT_FILES
from mhhs.formats.output import flat
from mhhs.formats.run_id import RUN_COLUMNS, RunId, by_run
from mhhs.store.database import Database

REJECTIONS = "rejections"
MESSAGES_IN_FILE = 100_000
CHECKSUM_KEYS = "results/sha256/"

_PENDING = ".pending"
_NOT_KEPT = ("manifests", "dce_assessments", "dead_letters", "mpan_consumption")


class ResultFile(NamedTuple):
    """`name` is its table's. Rejections have no `run`."""

    file: str
    name: str
    run: str | None
    delivery: int


class StoredResults:
    def __init__(self, folder: Path, database: Database) -> None:
        self.folder, self._database = folder, database
        self._waiting: dict[tuple[RunId | None, str], list[pl.DataFrame]] = defaultdict(list)
        self._new: list[ResultFile] = []

    def files(self, name: str) -> list[ResultFile]:
        """Of one table, in the order written."""
        return self._with_none_lost(self._listed("name = ?", name), f"{name}/")

    def all_files(self) -> list[ResultFile]:
        return self._with_none_lost(self._listed("TRUE"), "")

    def batches(self, run: RunId, *names: str) -> Iterator[Output]:
        """A run's messages of these reports, or of all, as they were published."""
        beginnings = [it for name in OUTPUT_FILES for it in _beginnings(_stem(name, run.key))]
        for each in self._with_none_lost(self._listed("run = ?", run.key), *beginnings):
            if OUTPUT_FILES[each.name].topic == each.name and each.name in (names or OUTPUT_FILES):
                yield each.name, self.messages(each)

    def rejections(self, after: int = 0, up_to: int = sys.maxsize) -> Iterator[Output]:
        """Of these deliveries."""
        for each in self._with_none_lost(self._listed("run IS NULL"), f"{REJECTIONS}/"):
            if after < each.delivery <= up_to:
                yield REJECTIONS, self.messages(each)

    def checksum(self, file: str) -> str | None:
        """The SHA-256 of a file as it was written. Those of early deliveries may have none."""
        recorded = self._database.own.get(CHECKSUM_KEYS + file)
        return recorded.hex() if recorded else None

    def verified(self, file: str) -> Path:
        """Where a file is. Most damage to Parquet would be read as other figures, with no error."""
        path, recorded = self.folder / file, self.checksum(file)
        if not path.is_file() or (recorded and files.digest_of(path) != recorded):
            raise _damaged(path)
        return path

    def rows(self, each: ResultFile, columns: list[str] | None = None) -> pl.DataFrame:
        try:
            return pl.read_parquet(self.verified(each.file), columns=columns, glob=False, hive_partitioning=False)
        except pl.exceptions.PolarsError as error:
            raise _damaged(self.folder / each.file) from error

    def messages(self, each: ResultFile) -> pl.DataFrame:
        return flat.nested(each.name, self.rows(each))

    def begin(self) -> None:
        """The folder of pending files is there until a writer has ended cleanly. If it is there now, one did not."""
        if (self.folder / _PENDING).exists():
            self.discard()
        (self.folder / _PENDING).mkdir(parents=True)

    def add(self, name: str, messages: pl.DataFrame, delivery: int) -> None:
        """Take an output batch. A run's are written when its manifest comes."""
        if name == "manifests":
            self._write([key for key in self._waiting if key[0]], delivery)
        if name in _NOT_KEPT or messages.is_empty():
            return
        for run, rows in [(None, messages)] if name == REJECTIONS else by_run(messages).items():
            self._waiting[run, name].append(rows)
            if sum(map(len, self._waiting[run, name])) >= MESSAGES_IN_FILE:
                self._write([(run, name)], delivery)

    def prepare(self, delivery: int) -> None:
        """Put the new files in place, just before the database commits."""
        self._write(list(self._waiting), delivery)
        for number, each in enumerate(self._new):
            files.flush(self.folder / _PENDING / str(number))
            (self.folder / each.name).mkdir(exist_ok=True)
        for number, each in enumerate(self._new):
            (self.folder / _PENDING / str(number)).replace(self.folder / each.file)
        for folder in {self.folder, *(self.folder / each.name for each in self._new)}:
            files.flush(folder)

    def end(self) -> None:
        shutil.rmtree(self.folder / _PENDING, ignore_errors=True)

    def abandon(self) -> None:
        """After a rollback."""
        if self._new:
            self.discard()
        self.end()

    def discard(self) -> None:
        """Delete the files that the database does not name."""
        named = {each.file for each in self.all_files()}
        for name in OUTPUT_FILES:
            for path in (self.folder / name).glob("*.parquet"):
                if f"{name}/{path.name}" not in named:
                    path.unlink()
        self.end()

    def _write(self, keys: list[tuple[RunId | None, str]], delivery: int) -> None:
        for run, batch in keys:
            messages = pl.concat(self._waiting.pop((run, batch)))
            for name in (name for name, table in OUTPUT_FILES.items() if table.topic == batch):
                if name == batch:
                    rows = flat.flattened(name, messages)
                else:
                    rows = flat.flattened(name, messages.drop("periods")).select(
                        *RUN_COLUMNS, *OUTPUT_FILES[name].columns
                    )
                key = run.key if run else None
                part = len(self._listed("name = ? AND run IS ? AND delivery = ?", name, key, delivery)) + 1
                each = ResultFile(f"{_stem(name, key, delivery)}{f'_{part}' * (part > 1)}.parquet", name, key, delivery)
                checksum = self._write_file(rows, self.folder / _PENDING / str(len(self._new)))
                self._database.own.put(CHECKSUM_KEYS + each.file, checksum)
                self._database.insert("results", [each])
                self._new.append(each)

    def _write_file(self, rows: pl.DataFrame, path: Path) -> bytes:
        """Through memory, so that a full disk is an ordinary error. Returns its SHA-256."""
        data = BytesIO()
        rows.write_parquet(data)
        path.write_bytes(data.getbuffer())
        return hashlib.sha256(data.getbuffer()).digest()

    def _listed(self, condition: str, *arguments: object) -> list[ResultFile]:
        """A row has no checksum, so it is compared with its file's name, which says the same."""
        query = f"SELECT file, name, run, delivery FROM results WHERE {condition} ORDER BY rowid"
        listed = list(starmap(ResultFile, self._database.rows(query, *arguments)))
        for file, name, run, delivery in listed:
            if not file.startswith(_beginnings(_stem(name, run, delivery))):
                raise self._database.damaged(f"its record of results/{file} does not match that name")
        return listed

    def _with_none_lost(self, listed: list[ResultFile], *beginnings: str) -> list[ResultFile]:
        """These must be all the files whose names begin so. Damage can hide a row, but its checksum is kept apart."""
        keys = (key for it in beginnings for key in self._database.own.keys(CHECKSUM_KEYS + it))
        if lost := {key.removeprefix(CHECKSUM_KEYS) for key in keys} - {each.file for each in listed}:
            raise self._database.damaged(f"its record of results/{min(lost)} is lost")
        return listed


def _stem(name: str, run: str | None, delivery: int = 0) -> str:
    return f"{name}/{run.replace('/', '_')}" if run else f"{name}/delivery-{delivery:06}"


def _beginnings(stem: str) -> tuple[str, str]:
    """Of the name of the first part, and of any later one."""
    return f"{stem}.", f"{stem}_"


def _damaged(path: Path) -> DamagedDataError:
    return DamagedDataError(f"{path} is missing or damaged. Restore a backup.")
