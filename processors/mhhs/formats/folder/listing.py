"""Which table each file of a folder belongs to, and the naming of the files that nothing reads."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from difflib import get_close_matches
from functools import lru_cache
from pathlib import Path

from mhhs.errors import InputError
from mhhs.formats.folder.layout import TABLES
from mhhs.formats.output.staging import CONTENTS
from mhhs.formats.schedules import WORKBOOKS, is_schedule
from mhhs.formats.wording import some

STORE_DATABASE = "store.sqlite"

_TABLE_ENDING = r"\.(?:csv|tsv|csv\.gz|tsv\.gz|parquet|xlsx)"
_READ_FOLDERS = (*TABLES, "dip", "elexon")
_UNKNOWN = "it is not named for a table, nor in a format that is known."
_ELSEWHERE = "only dip/, elexon/ and folders that are named for a table are read."
_OF_OTHER_TOOLS = {
    "_temporary": "it holds what Spark has not finished writing.",
    "_delta_log": "it is a Delta table's log, so rows that the table has deleted may have been read. Export the table.",
}


@dataclass(frozen=True)
class FolderEntry:
    path: Path
    name: str
    """The path within the folder."""
    table: str | None = None
    size: int = 0
    """Zero for whatever is not to be opened."""
    excuse: str | None = None
    """Why it is not read, where that is known without opening it."""


def list_folder(folder: Path) -> list[FolderEntry]:
    """Every file at any depth, in name order. A folder that is not entered is an entry too."""
    if not folder.is_dir():
        problem = "is a file. Give the folder that holds" if folder.exists() else "does not exist. Give a folder with"
        raise InputError(f"{folder}: {problem} registrations.csv and readings.csv.")
    return sorted(_entries(folder, "", (folder.resolve(),)), key=lambda entry: entry.name)


def ignored_files(entries: list[FolderEntry]) -> Iterator[str]:
    """One warning for all the files that were ignored for one cause."""
    names = defaultdict(list)
    for entry in entries:
        names[entry.excuse or _unknown(entry.name)].append(entry.name)
    for cause, files in names.items():
        yield (
            f"{files[0]} was ignored: {cause}"
            if len(files) == 1
            else f"{_listed(files)} were ignored. For each, {cause}"
        )


def _entries(folder: Path, prefix: str, within: tuple[Path, ...]) -> Iterator[FolderEntry]:
    """Without hidden files, and the lock files that a spreadsheet leaves beside an open workbook."""
    is_read = not prefix or _is_in_read_folder(prefix)
    for path in folder.iterdir():
        name = prefix + path.name
        if path.name.startswith((".", "~$")):
            continue
        if path.is_dir():
            yield from _of_folder(path, f"{name}/", within)
        elif not is_read and not (path.suffix.lower() in WORKBOOKS and path.is_file() and is_schedule(path)):
            yield FolderEntry(path, name, excuse=_elsewhere(name))
        else:
            table, size = table_of(name), path.stat().st_size if path.is_file() else 0
            nothing = "it is empty." if path.is_file() else "it is a broken link, or no ordinary file."
            yield FolderEntry(path, name, table, size, None if size or table else nothing)


def _of_folder(path: Path, name: str, within: tuple[Path, ...]) -> list[FolderEntry]:
    real, is_read = path.resolve(), _is_in_read_folder(name)
    try:
        if (path / CONTENTS).exists():
            excuse = "it holds the results of a settlement."
        elif (path / STORE_DATABASE).exists():
            excuse = "it is a store."
        elif is_read and path.name in _OF_OTHER_TOOLS:
            excuse = _OF_OTHER_TOOLS[path.name]
        elif any(outer.is_relative_to(real) for outer in within):
            excuse = "it is a link to a folder that it lies in."
        elif path.is_symlink() and not is_read:
            excuse = _elsewhere(name)
        else:
            return [*_entries(path, name, (*within, real))]
    except OSError as error:
        if is_read:
            raise InputError(f"{name}: cannot be opened: {error.strerror}.") from error
        excuse = _elsewhere(name)
    return [FolderEntry(path, name, excuse=excuse)]


def _is_in_read_folder(name: str) -> bool:
    """Spark and pandas write a table in parts to a folder that has a file's name, such as `readings.parquet/`."""
    top = name.partition("/")[0]
    return top.lower() in _READ_FOLDERS or table_of(top) is not None


def _elsewhere(name: str) -> str:
    return f"{_ELSEWHERE} {_advice(name.partition('/')[0])}".strip()


def _unknown(name: str) -> str:
    return f"{_UNKNOWN} {_advice(re.split('[./]', name)[0])}".strip()


@lru_cache(maxsize=1024)
def _advice(stem: str) -> str:
    """For a name that looks as though it was meant for a table's."""
    stem = re.sub("[^a-z]+", "_", stem.lower()).strip("_")
    for meant in get_close_matches(stem, TABLES, cutoff=0.75) or [table for table in TABLES if table in stem]:
        return f"If it holds {meant}, name it {meant}.csv, {meant}-*.csv or {meant}/*.csv."
    return ""


def _listed(files: list[str]) -> str:
    """Many files of one folder are told as their number and the first of them."""
    by_folder = defaultdict(list)
    for file in files:
        by_folder[file.partition("/")[0] if "/" in file else file].append(file)
    told = (
        ", ".join(names) if len(names) <= 5 else f"{len(names):,} files in {folder}/ ({names[0]} to {names[-1]})"
        for folder, names in by_folder.items()
    )
    return some(list(told), most=30)


def table_of(name: str) -> str | None:
    match = re.fullmatch(rf"([a-z_]+)(-.*|({_TABLE_ENDING})?/.*)?{_TABLE_ENDING}", name.lower(), re.DOTALL)
    return match[1] if match and match[1] in TABLES else None
