"""The file that `--out` names."""

import uuid
from collections.abc import Iterable
from pathlib import Path

import polars as pl

from mhhs import files
from mhhs.errors import InputError
from mhhs.formats.folder.listing import STORE_DATABASE
from mhhs.formats.output import write_table
from mhhs.formats.output.staging import MANIFEST, contents_of


def require_outside_a_store(out: Path | None) -> None:
    for folder in out.resolve().parents if out else ():
        if (folder / STORE_DATABASE).is_file():
            raise InputError(f"{out} is within the store {folder}. Give --out a file elsewhere.")


def require_room(out: Path, results: Path | None) -> None:
    """For an answer that is saved whole. It must not spoil the `results` that it was made from."""
    require_outside_a_store(out)
    path = out.resolve()
    if out.suffix.lower() not in (".csv", ".parquet") or (path.exists() and not path.is_file()):
        raise InputError(f"--out: {out} is not a file whose name ends in .csv or .parquet.")
    if not path.parent.is_dir():
        raise InputError(f"--out: there is no folder {out.parent}.")
    if results and path.is_relative_to(results.resolve()):
        contents, name = contents_of(results), path.relative_to(results.resolve()).as_posix()
        if (path.parent / MANIFEST).exists() or (contents and name in contents.files):
            raise InputError(f"{out} is among the settlement's own files. Give --out a file elsewhere.")


def save_whole(pieces: Iterable[pl.DataFrame], out: Path) -> None:
    """After an error, the file is as it was."""
    path = out.resolve()
    draft = path.with_name(f".mhhs-{uuid.uuid4().hex}{out.suffix.lower()}")
    try:
        write_table(pieces, draft)
        files.flush(draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
