"""One query, in a database of its own that can reach nothing but the tables."""

import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

import duckdb
import polars as pl
import pyarrow as pa

from mhhs.errors import InputError, MhhsError
from mhhs.sql import tables
from mhhs.sql.in_folder import InFolder
from mhhs.sql.in_store import InStore
from mhhs.sql.scan import TableScan
from mhhs.store import Store
from mhhs.streaming.settings import Settings

MEMORY_LIMIT = "1GB"
"""A larger sort, join or grouping goes on in a temporary folder."""

_NO_EXTENSIONS = {"autoinstall_known_extensions": False, "autoload_known_extensions": False}
_SEALED = "SET TimeZone = 'UTC'; SET enable_external_access = false; SET lock_configuration = true"
_COMPARED = "* REPLACE (latest = true AS latest)"
"""DuckDB hands a comparison to the scan, but not a bare `where latest`, which would read every run."""
_OPENS_A_QUERY = re.compile(r"(select|from|with|pivot|pivot_wider)\b|\(", re.IGNORECASE)
_PLAIN = re.compile(
    r"BOOLEAN|U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER|FLOAT|DOUBLE|DECIMAL\([\d, ]+\)|DATE|TIMESTAMP[\w ]*"
)
_BEYOND_POLARS = re.compile(r"INTERVAL|UNION\(|ENUM\(|UUID|BIT\b|BIGNUM|VARIANT|TIME WITH|\"NULL\"")


@contextmanager
def answered(
    query: str,
    place: Path | InFolder | Settings,
    warn: Callable[[str], None],
    *,
    parameters: Any = None,
    flat: bool = False,
) -> Iterator[Iterator[pl.DataFrame]]:
    """The answer in pieces, of which there is at least one. A path is a store's.

    With `flat`, values that CSV cannot hold become text.
    """
    with ExitStack() as stack:
        scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="mhhs-"))
        config: dict[str, Any] = {**_NO_EXTENSIONS, "memory_limit": MEMORY_LIMIT, "temp_directory": scratch}
        kept = _kept(place, warn, stack)
        database = stack.enter_context(closing(duckdb.connect(config=config)))
        scans = {name: TableScan(name, kept) for name in tables.NAMES}
        for name, scan in scans.items():
            shown = _COMPARED if tables.belongs_to_runs(name) else "*"
            database.from_arrow(scan).project(shown).create_view(name)
        database.execute(_SEALED)
        with _explained(query, scans):
            _require_one_query(database, query)
            answer = database.sql(query, params=parameters)
            reader = answer.project(_selection(answer, flat)).to_arrow_reader(tables.BATCH_ROWS)
        yield _pieces(stack.enter_context(closing(reader)), query, scans)


def _kept(place: Path | InFolder | Settings, warn: Callable[[str], None], stack: ExitStack) -> tables.Kept:
    if isinstance(place, Settings):
        from mhhs.sql.on_stack import OnStack  # Kafka's client is slow to import.

        return OnStack(place, warn)
    return InStore(stack.enter_context(Store.reading(place))) if isinstance(place, Path) else place


def _require_one_query(database: duckdb.DuckDBPyConnection, query: str) -> None:
    statements = database.extract_statements(query)
    if len(statements) != 1:
        raise InputError(f"give one query, such as `select * from runs`. There are {len(statements)} statements.")
    kind = statements[0].type
    if kind == duckdb.StatementType.MULTI:  # as a PIVOT is, if it must first find its columns
        words = (at for at, token in duckdb.tokenize(query) if token != duckdb.token_type.comment)
        if _OPENS_A_QUERY.match(query, next(words)):
            return
    if kind != duckdb.StatementType.SELECT:
        raise InputError("only a query that reads is allowed, such as SELECT or DESCRIBE. --out saves its answer.")


def _selection(answer: duckdb.DuckDBPyRelation, flat: bool) -> str:
    """Each column under a name of its own, and as text if its type would not survive."""
    names: dict[str, str] = {}
    for place, (name, kind) in enumerate(zip(answer.columns, map(str, answer.types), strict=True), 1):
        unique = next(each for n in range(place) if (each := f"{name}_{n}" if n else name) not in names)
        as_text = not _PLAIN.fullmatch(kind) if flat else _BEYOND_POLARS.search(kind)
        names[unique] = f"#{place}::VARCHAR" if as_text else f"#{place}"
    return ", ".join('{} AS "{}"'.format(value, name.replace('"', '""')) for name, value in names.items())


def _pieces(reader: pa.RecordBatchReader, query: str, scans: dict[str, TableScan]) -> Iterator[pl.DataFrame]:
    with _explained(query, scans):
        batches = iter(reader)
        yield pl.DataFrame(next(batches, reader.schema.empty_table()))
        yield from map(pl.DataFrame, batches)


@contextmanager
def _explained(query: str, scans: dict[str, TableScan]) -> Iterator[None]:
    try:
        yield
    except (duckdb.Error, pa.ArrowException, OSError, pl.exceptions.PolarsError) as error:
        for scan in scans.values():
            if scan.failure:
                raise scan.failure from None
        raise _in_our_words(str(error), query) from None


def _in_our_words(error: str, query: str) -> MhhsError:
    listed = f"The tables are {', '.join(tables.NAMES)}."
    if missing := re.search(r"Table with name (.*) does not exist", error):
        more = " `mhhs consumption` lists a run's figures for each MPAN." * (missing[1] in tables.ON_REQUEST)
        return InputError(f"there is no table {missing[1]}. {listed}{more}")
    if error.startswith("Permission Error"):
        return InputError(f"a query can read only the tables, and no file or address. {listed}")
    if error.startswith("Out of Memory"):
        return MhhsError(f"the query needs more than {MEMORY_LIMIT} of memory. Ask for fewer days or columns.")
    if error.startswith("Binder Error") and re.search(
        r"[Cc]olumn.*(not found|does not exist)|not have a column", error
    ):
        named = [name for name in tables.NAMES if re.search(rf"\b{name}\b", query, re.IGNORECASE)]
        columns = [f"The columns of {name} are {', '.join(tables.schema(name).names)}." for name in named]
        return InputError("\n".join([error.partition(": ")[2].splitlines()[0], *columns]))
    return InputError(f"the query cannot be run. {error}")
