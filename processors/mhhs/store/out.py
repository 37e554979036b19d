"""`--out` for a store: an output folder that gains each delivery's runs, and is caught up if it missed some."""

import shutil
from collections.abc import Callable
from itertools import chain, starmap
from pathlib import Path

import polars as pl

from mhhs import files
from mhhs.errors import InputError
from mhhs.formats.output import OutputFolder
from mhhs.formats.output.results import DIP_FOLDER, Results
from mhhs.formats.output.staging import CONTENTS, FORMAT_VERSION, REPORT, Contents, Origin, contents_of
from mhhs.formats.run_id import RUN_COLUMNS, RunId
from mhhs.settling import write_outputs
from mhhs.store.store import Store

SORTED_REJECTION_BYTES, SORTED_REJECTION_FILES = 8 << 20, 31
"""Past this size, or this many of the store's files, rejections.csv is added to and no longer sorted afresh."""

_WORK = ".mhhs-new"
_REJECTIONS = "rejections.csv"


def require_room(store: Store, out: Path) -> None:
    """Adding to another settlement's runs would mix two histories."""
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file. Give a folder for the output.")
    if out.resolve().is_relative_to(store.path.resolve()):
        raise InputError(f"{out} is within the store. Give another folder for the output.")
    contents = contents_of(out)
    if _origin(store, contents):
        return
    listed = contents.files if contents else []
    for name in (name for name in (_REJECTIONS, REPORT) if (out / name).exists() and name not in listed):
        raise InputError(f"{out / name} is in the way, and mhhs has no record of writing it. Give another folder.")
    ours = {RunId.of_message(run).key: run["digest"] for run in store.runs().iter_rows(named=True)}
    results = Results(out)
    for run in results.runs:
        if (manifest := results.manifest(run)) and manifest.get("digest") != ours.get(run, "absent"):
            raise InputError(f"{out} holds run {run} of another settlement. Give another folder, or empty this one.")


def bring_up_to_date(store: Store, out: Path, write_report: Callable[[Path], None]) -> list[str]:
    """Returns warnings. The folder says how far it has been written only when all of that is in place."""
    memory, contents = store.memory, contents_of(out) or Contents(FORMAT_VERSION, [])
    origin = _origin(store, contents) or Origin(memory.identity, 0, 0)
    if origin.deliveries == memory.deliveries and (out / REPORT).exists():
        return []
    size = (out / _REJECTIONS).stat().st_size if (out / _REJECTIONS).exists() else 0
    is_long = size > SORTED_REJECTION_BYTES or len(store.results.files("rejections")) > SORTED_REJECTION_FILES
    appends = is_long and 0 < origin.rejection_bytes <= size
    shutil.rmtree(work := out / _WORK, ignore_errors=True)
    try:
        warnings = _write(store, work, origin.deliveries, appends, write_report)
        new = contents_of(work) or contents
        if appends:
            _append(work / _REJECTIONS, out / _REJECTIONS, origin.rejection_bytes)
            for folder in (work, out):  # it cannot be added to, and the store has them all as Parquet
                (folder / "rejections.parquet").unlink(missing_ok=True)
        moved = [name for name in new.files if (work / name).exists()]
        contents.files = sorted({*contents.files, *moved} - set(new.files).difference(moved, [_REJECTIONS]))
        contents.options, contents.origin = memory.options, origin
        files.replace_whole(out / CONTENTS, contents.encoded())
        for name in sorted(moved, key=lambda name: name in new.checksums):  # manifests last
            (out / name).parent.mkdir(parents=True, exist_ok=True)
            (work / name).replace(out / name)
        contents.checksums |= new.checksums
        contents.origin = Origin(memory.identity, memory.deliveries, (out / _REJECTIONS).stat().st_size)
        files.replace_whole(out / CONTENTS, contents.encoded())
    finally:
        shutil.rmtree(work, ignore_errors=True)
    return warnings


def _origin(store: Store, contents: Contents | None) -> Origin | None:
    """A folder that is ahead of its store was written before the store was put back to an earlier copy."""
    origin, memory = contents and contents.origin, store.memory
    return origin if origin and origin.store == memory.identity and origin.deliveries <= memory.deliveries else None


def _write(store: Store, work: Path, written: int, appends: bool, write_report: Callable[[Path], None]) -> list[str]:
    options, runs = store.memory.options, store.engine.runs
    new = set(starmap(RunId, store.runs().filter(pl.col("delivery") > written).select(RUN_COLUMNS).rows()))
    outputs = chain(store.results.rejections(written), store.published(new.__contains__))
    with OutputFolder(work, parquet=options.parquet) as folder:
        for name, messages in () if appends else store.results.rejections(up_to=written):
            folder.add(name, messages)
        folder.add("dce_assessments", runs.assessments())
        warnings = write_outputs(outputs, folder, runs.standing_data.participants() if options.dip else None)
        for message in list((folder.path / DIP_FOLDER).glob("*.json")):  # those of rejections, which belong to no run
            moved = message.parent / f"delivery-{store.memory.deliveries}" / message.name
            moved.parent.mkdir(exist_ok=True)
            message.rename(moved)
        write_report(folder.path / REPORT)
    return warnings


def _append(new: Path, path: Path, length: int) -> None:
    with new.open("rb") as source, path.open("rb+") as target:
        source.readline()
        target.truncate(length)  # an attempt that failed may have added some
        target.seek(length)
        shutil.copyfileobj(source, target)
    files.flush(path)
    new.unlink()
