"""A store's folder, opened to be asked or to be written.

```text
store.sqlite    the run state, the files taken in, and the names of all the rest
ledger/0/       a ledger partition: its registry and a folder for each day
results/        Parquet, in a folder for each report, and runs.parquet
```
"""

import shutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import cached_property
from io import BytesIO
from itertools import starmap
from pathlib import Path
from typing import Self

import polars as pl
from filelock import FileLock, Timeout

from mhhs import files
from mhhs.analysis.source import Source
from mhhs.blocks import Output
from mhhs.errors import InputError, MhhsError
from mhhs.formats.catalogue import frame_schema
from mhhs.formats.folder.listing import STORE_DATABASE
from mhhs.formats.output.runs_table import run_rows, with_latest
from mhhs.formats.run_id import RUN_COLUMNS, RunId
from mhhs.ledger import Ledger
from mhhs.local import Engine
from mhhs.reporting.history import History
from mhhs.runs.state import StoredBlocks
from mhhs.store import tallies
from mhhs.store.database import Database, KeyedTable
from mhhs.store.memory import Memory
from mhhs.store.results import StoredResults

_LOCK = "writer.lock"
_RUNS = pl.Schema({**run_rows(frame_schema("manifests").to_frame()).schema, "delivery": pl.Int64()})


class Store:
    """Open it with `reading` or `writing`."""

    def __init__(self, path: Path, database: Database, resources: ExitStack, *, writing: bool) -> None:
        self.path, self.database, self._resources, self._is_writer = path, database, resources, writing
        self.own = database.own
        """For whatever else is kept with a delivery."""
        self.blocks = StoredBlocks(self.own)
        self.memory = Memory() if database.is_new else Memory.kept_in(database)
        self.results = StoredResults(path / "results", database)
        self.state = KeyedTable(database, "run_state")
        self._new_runs: list[pl.DataFrame] = []
        self._is_committed = False

    @classmethod
    @contextmanager
    def reading(cls, path: Path) -> Iterator[Self]:
        """The store as its last delivery left it, whatever a writer does meanwhile."""
        nothing = InputError(f"there is no store in {path}. `mhhs settle FOLDER --store {path}` makes one.")
        if not (path / STORE_DATABASE).is_file():
            raise nothing
        with ExitStack() as resources:
            database = resources.enter_context(closing(Database(path / STORE_DATABASE, writing=False)))
            if database.is_new:
                raise nothing
            yield cls(path, database, resources, writing=False)

    @classmethod
    @contextmanager
    def writing(cls, path: Path) -> Iterator[Self]:
        """Makes the store if there is none. Whatever is not committed leaves no trace."""
        if path.exists() and not (path / STORE_DATABASE).exists() and (path.is_file() or _has_other_files(path)):
            raise InputError(f"{path} is not a store, and is not an empty folder. Give --store a new folder.")
        existed = path.exists()
        path.mkdir(parents=True, exist_ok=True)
        with ExitStack() as resources:
            try:
                resources.enter_context(FileLock(path / _LOCK, thread_local=False).acquire(blocking=False))
            except Timeout:
                raise InputError(
                    f"another command is writing to the store {path}. Wait for it to end. Questions work meanwhile."
                ) from None
            database = resources.enter_context(closing(Database(path / STORE_DATABASE, writing=True)))
            store = cls(path, database, resources, writing=True)
            try:
                store.results.begin()
                store._export_runs(only_if_stale=True)
                yield store
            except OSError as error:
                if store._is_committed:
                    raise
                raise MhhsError(f"the store {path} is as it was, since a file could not be used: {error}.") from error
            finally:
                with suppress(MhhsError, OSError):  # the next writer tidies up
                    store._tidy_up(existed)

    @cached_property
    def engine(self) -> Engine:
        ledgers, count = [], len(self.memory.ledgers)
        for number, index in enumerate(self.memory.ledgers):
            ledger = Ledger(self.ledger_folder(number), number, count, index=index, scratch=not self._is_writer)
            ledgers.append(self._resources.enter_context(closing(ledger)))
        return Engine(ledgers, self.state, self.memory.positions, self.memory.options.check_clock)

    @cached_property
    def history(self) -> History:
        """The tallies that the report and the morning's summary are made from."""
        deliveries, blocks = self.memory.deliveries, self.blocks if self._is_writer else None
        return tallies.kept_history(self.blocks, deliveries) or tallies.rebuilt_history(
            blocks, deliveries, self.runs(), self.results, lambda: self.engine.runs.manifests()
        )

    def ledger_folder(self, partition: int) -> Path:
        return self.path / "ledger" / str(partition)

    def source(self) -> Source:
        return self.engine.source()

    def runs(self) -> pl.DataFrame:
        """A row for each run, in the order in which they ran."""
        return with_latest(pl.concat([self.blocks.rows_at(["runs"], _RUNS), *self._new_runs]))

    def published(self, wanted: Callable[[RunId], bool], *names: str) -> Iterator[Output]:
        """The messages of these runs, of these reports or of all, each with its manifest last."""
        for run in filter(wanted, starmap(RunId, self.runs().select(RUN_COLUMNS).rows())):
            yield from self.results.batches(run, *names)
            manifests = self.engine.runs.manifests(run.settlement_day)
            yield "manifests", (manifests if len(manifests) else self.engine.runs.manifests()).filter(**vars(run))

    def add(self, name: str, messages: pl.DataFrame) -> None:
        """Keep an output batch of the delivery that is being made."""
        delivery = self.history.delivery = self.memory.deliveries + 1
        self.history.add(name, messages)
        self.results.add(name, messages, delivery)
        if name == "manifests":
            self._new_runs.append(run_rows(messages).with_columns(delivery=delivery).cast(_RUNS))

    def commit(self, *, is_delivery: bool = True) -> None:
        """Everything that the database will name is on the disk first. The store can be read afterwards."""
        memory, ledgers = self.memory, self.engine.ledgers if is_delivery else []
        for number, ledger in enumerate(ledgers):
            ledger.commit(memory.positions.offsets[number])
            memory.ledgers[number] = ledger.store.index
        if is_delivery:
            tallies.keep(self.history, self.blocks, memory.deliveries + 1)
            memory.deliveries += 1
            self.results.prepare(memory.deliveries)
            self.blocks.put_rows("runs", self.runs().drop("latest"))
            self._new_runs = []
        memory.keep_in(self.database)
        is_seen_by_all = self.database.commit()
        self._is_committed = True
        with suppress(OSError):  # the delivery stands, and the next writer does these again
            for ledger in ledgers if is_seen_by_all else ():
                ledger.store.sweep()
            self._export_runs(only_if_stale=not is_delivery)
            self.results.end()

    def _export_runs(self, only_if_stale: bool) -> None:
        """For other tools. mhhs itself reads the database's copy."""
        path, runs = self.results.folder / "runs.parquet", self.runs()
        if only_if_stale and (runs.is_empty() or (path.exists() and _is_table(path, runs))):
            return
        data = BytesIO()
        runs.write_parquet(data)
        files.replace_whole(path, data.getvalue())

    def _tidy_up(self, existed: bool) -> None:
        if self._is_committed:
            return
        self.database.rollback()
        if not self.database.is_new:
            self.results.abandon()
            return
        self.database.close()
        for name in ("ledger", "results"):
            shutil.rmtree(self.path / name, ignore_errors=True)
        for file in (*self.path.glob(f"{STORE_DATABASE}*"), self.path / _LOCK):
            file.unlink(missing_ok=True)
        if not existed:
            self.path.rmdir()


def _has_other_files(path: Path) -> bool:
    return any(each.name != _LOCK and not each.name.startswith(".") for each in path.iterdir())


def _is_table(path: Path, rows: pl.DataFrame) -> bool:
    try:
        return pl.read_parquet(path, glob=False, hive_partitioning=False).equals(rows)
    except pl.exceptions.PolarsError:
        return False
