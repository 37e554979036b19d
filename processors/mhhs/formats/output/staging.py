"""Putting a finished output folder in place, over an earlier one, without harming anyone else's files.

Files are written to a hidden folder and listed in a contents file. If the target is new, or holds only what its own
contents file lists, the whole folder is renamed into place. If it holds other files too, or cannot be renamed (it is a
mount point, say), the earlier files are all removed before the new ones are moved in, manifests last.
"""

import contextlib
import os
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path

import msgspec
from filelock import FileLock, Timeout

from mhhs.errors import InputError, StoredDataError
from mhhs.files import digest_of, flush, version_of
from mhhs.formats.read_options import ReadOptions

CONTENTS = ".mhhs-output"
MANIFEST = "manifest.json"
REPORT = "report.html"
FORMAT_VERSION = 1

_WORK_SUFFIX = ".mhhs-partial"
_SIGNS_OF_A_SETTLEMENT = ("rejections.csv", "dce_assessments.csv", f"????-??-??/*/{MANIFEST}")


class Options(msgspec.Struct, frozen=True, omit_defaults=True):
    """Those of a settlement that decide what it writes."""

    reading: ReadOptions = ReadOptions()
    derive_load_shapes: bool = False
    check_clock: bool = True
    parquet: bool = False
    dip: bool = False

    def flags(self) -> list[str]:
        """Those that are not the defaults, as the command takes them."""
        given, usual = (
            {**vars(each.reading.table), **vars(each.reading), **msgspec.structs.asdict(each)}
            for each in (self, Options())
        )
        names = [name for name in given if given[name] != usual[name] and name not in ("reading", "table", "days")]
        spelt = {True: "--{}", False: "--no-{}"}
        return [spelt.get(given[name], "--{} {}").format(name.replace("_", "-"), given[name]) for name in names]


class Origin(msgspec.Struct, frozen=True):
    """The store whose runs a folder holds, and how far it has been written."""

    store: str
    deliveries: int
    rejection_bytes: int


class Contents(msgspec.Struct, omit_defaults=True):
    version: int
    files: list[str]
    options: Options | None = None
    checksums: dict[str, str] = {}
    """SHA-256 of the files that depend on more than the figures: the manifests and the report."""
    origin: Origin | None = None

    def encoded(self) -> bytes:
        return msgspec.json.format(msgspec.json.encode(self)) + b"\n"


class Staging:
    """Write under `path`, then `publish`. `close` removes whatever was not published."""

    def __init__(self, target: Path) -> None:
        self._target = target.resolve()
        if self._target.exists() and not self._target.is_dir():
            raise InputError(f"{target} is a file. Give a folder for the output.")
        earlier = _listed(self._target)
        self._refuse_others(earlier, (path for sign in _SIGNS_OF_A_SETTLEMENT for path in self._target.glob(sign)))
        home = self._target.parent if self._can_rename(earlier) else self._target
        self._work = home / f".{self._target.name[:64]}{_WORK_SUFFIX}"
        self._work.mkdir(parents=True, exist_ok=True)
        self._lock = FileLock(self._work / "lock", thread_local=False)
        try:
            self._lock.acquire(blocking=False)
        except Timeout:
            raise InputError(f"another command is writing to {target}. Wait for it, or give another folder.") from None
        self._clear()
        self.path, self.scratch = self._work / "new", self._work / "scratch"
        self.path.mkdir()
        self.scratch.mkdir()
        self._flushed: set[Path] = set()

    def need_not_flush(self, files: Iterable[Path]) -> None:
        """Files that their writer flushes, so that `publish` need not wait for them."""
        self._flushed.update(file.relative_to(self.path) for file in files)

    def flush_folder(self, folder: Path) -> None:
        """So that `publish` need not wait for its files."""
        for file in (self.path / folder).iterdir():
            flush(file)
            self._flushed.add(folder / file.name)

    def publish(self, options: Options | None = None) -> None:
        files = sorted(_files(self.path), key=lambda file: (file.name == MANIFEST, file.parts))
        checksums = {file.as_posix(): digest_of(self.path / file) for file in files if file.name in (MANIFEST, REPORT)}
        _write_contents(self.path, files, options, checksums)
        for file in {*files, Path(CONTENTS)} - self._flushed:
            flush(self.path / file)
        earlier = _listed(self._target)
        if self._work.parent != self._target and self._can_rename(earlier):
            self._swap_folders()
        else:
            self._swap_files(earlier, files)

    def close(self) -> None:
        self._clear()
        self._lock.release()
        shutil.rmtree(self._work, ignore_errors=True)

    def _clear(self) -> None:
        for name in ("new", "scratch", "old"):
            shutil.rmtree(self._work / name, ignore_errors=True)

    def _can_rename(self, earlier: set[Path]) -> bool:
        target = self._target
        if not target.exists():
            return True
        if os.path.ismount(target) or Path.cwd().is_relative_to(target) or not os.access(target.parent, os.W_OK):
            return False
        ours = {Path(CONTENTS), *earlier, *(folder for file in earlier for folder in file.parents)}
        return all(path.relative_to(target) in ours and not path.is_symlink() for path in target.rglob("*"))

    def _swap_folders(self) -> None:
        aside = self._work / "old"
        try:
            if self._target.exists():
                shutil.copymode(self._target, self.path)
                self._target.rename(aside)
            self.path.rename(self._target)
        finally:
            if aside.exists() and not self._target.exists():
                aside.rename(self._target)

    def _swap_files(self, earlier: set[Path], files: list[Path]) -> None:
        target = self._target
        folders = {target / folder for file in files for folder in file.parents}
        self._refuse_others(earlier, (target / file for file in files))
        self._refuse_others(earlier, (folder for folder in folders if not folder.is_dir()))
        _write_contents(self.scratch, earlier.union(files))
        (self.scratch / CONTENTS).replace(target / CONTENTS)  # so that a later start can clear up after a crash here
        for file in sorted(earlier, key=lambda file: file.name != MANIFEST):
            (target / file).unlink()
            for folder in file.parents[:-1]:
                with contextlib.suppress(OSError):  # it has more in it
                    (target / folder).rmdir()
        for file in (*files, Path(CONTENTS)):
            (target / file).parent.mkdir(parents=True, exist_ok=True)
            shutil.move(self.path / file, target / file)

    def _refuse_others(self, earlier: set[Path], paths: Iterable[Path]) -> None:
        for path in paths:
            if os.path.lexists(path) and path.relative_to(self._target) not in earlier:
                raise InputError(
                    f"{path} is in the way, and mhhs has no record of writing it. Move it, or give another folder."
                )


def contents_of(folder: Path) -> Contents | None:
    """What a settlement recorded in its output folder."""
    try:
        data = (folder / CONTENTS).read_bytes()
        if version_of(data) > FORMAT_VERSION:
            raise StoredDataError(f"{folder} was written by a newer release of mhhs. Upgrade, or give another folder.")
        return msgspec.json.decode(data, type=Contents)
    except FileNotFoundError:
        return None
    except msgspec.DecodeError as error:
        raise StoredDataError(f"{folder / CONTENTS} is damaged ({error}). Give another output folder.") from None


def _listed(folder: Path) -> set[Path]:
    """The files that an earlier settlement wrote to a folder, and that are still in it."""
    contents = contents_of(folder)
    paths = (folder / name for name in (contents.files if contents else ()))
    inside = (path for path in paths if path.is_file() and path.resolve() == path and path.is_relative_to(folder))
    return {path.relative_to(folder) for path in inside}


def _write_contents(
    folder: Path, files: Iterable[Path], options: Options | None = None, checksums: dict[str, str] | None = None
) -> None:
    contents = Contents(FORMAT_VERSION, sorted(file.as_posix() for file in files), options, checksums or {})
    (folder / CONTENTS).write_bytes(contents.encoded())


def _files(folder: Path) -> Iterator[Path]:
    for parent, _, names in os.walk(folder):
        yield from map(Path(parent).relative_to(folder).joinpath, names)
