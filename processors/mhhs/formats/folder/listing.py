"""Which table each file of a folder belongs to."""

import re
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path

from mhhs.errors import InputError
from mhhs.formats.folder.layout import TABLES

_TABLE_ENDING = r"\.(csv|tsv|csv\.gz|tsv\.gz|parquet|xlsx)"
_DATA_ENDING = r"\.(csv|tsv|gz|parquet|xlsx?|ods|json|jsonl|zip|ptf)$"
_DOWNLOAD_FOLDERS = ("dip", "elexon")


@dataclass(frozen=True)
class Entry:
    path: Path
    name: str
    """The path within the folder."""
    table: str | None
    size: int


def list_folder(folder: Path) -> list[Entry]:
    """The files at the top and in tables' own folders, in name order. Other folders are listed, and not entered."""
    if not folder.is_dir():
        problem = "is a file. Give the folder that holds" if folder.exists() else "does not exist. Give a folder with"
        raise InputError(f"{folder}: {problem} registrations.csv and readings.csv.")
    paths = []
    for path in _visible(folder):
        is_entered = path.is_dir() and path.name.lower() in (*TABLES, *_DOWNLOAD_FOLDERS)
        paths += _visible(path) if is_entered else [path]
    names = {path.relative_to(folder).as_posix(): path for path in paths}
    return [
        Entry(path, name, None if path.is_dir() else _table(name), path.stat().st_size if path.is_file() else 0)
        for name, path in sorted(names.items())
    ]


def why_ignored(entry: Entry) -> str | None:
    """A warning for a file or folder that nothing reads, if it looks as though it was meant to be read."""
    lower = entry.name.lower()
    stem = re.sub("[^a-z]+", "_", re.split("[./]", lower)[0]).strip("_")
    meant = get_close_matches(stem, TABLES, cutoff=0.75) or [table for table in TABLES if table in stem]
    if meant:
        names = f"{meant[0]}.csv, {meant[0]}-*.csv or {meant[0]}/*.csv"
        return f"{entry.name} was ignored. If it holds {meant[0]}, name it {names}."
    if re.search(_DATA_ENDING, lower):
        return f"{entry.name} was ignored: it is not named for a table, nor in a format that is known."
    return None


def _visible(folder: Path) -> list[Path]:
    """Without hidden files, and the lock files that a spreadsheet leaves beside an open workbook."""
    return [path for path in folder.iterdir() if not path.name.startswith((".", "~$"))]


def _table(name: str) -> str | None:
    match = re.fullmatch(rf"([a-z_]+)([-/].*)?{_TABLE_ENDING}", name.lower(), re.DOTALL)
    return match[1] if match and match[1] in TABLES else None
